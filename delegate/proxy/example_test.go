package proxy_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"net/url"
	"time"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/delegate/proxy"
	"github.com/keyturn/keyturn/key"
)

func Example() {
	service := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		fmt.Println("the service sees the scopes:", r.Header.Get("Keyturn-Scopes"))
	}))
	defer service.Close()

	upstream, err := url.Parse(service.URL)
	if err != nil {
		log.Fatal(err)
	}
	route, err := proxy.ParseRoute("POST /messages=MessageCreateAction")
	if err != nil {
		log.Fatal(err)
	}
	verifier := delegate.NewVerifier(delegate.Config{Hosts: []string{"api.example"}, MinWork: delegate.NoWork})
	p, err := proxy.New(proxy.Config{Upstream: upstream, Verify: verifier.Verify, Routes: []proxy.Route{route}})
	if err != nil {
		log.Fatal(err)
	}

	// A real program would now call p.Serve with a listener.
	request := httptest.NewRequest(http.MethodPost, "https://api.example/messages", nil)
	unsigned := httptest.NewRecorder()
	p.ServeHTTP(unsigned, request)
	fmt.Println("unsigned:", unsigned.Code)

	if err := newSession("MessageCreateAction").Sign(request, nil, time.Now()); err != nil {
		log.Fatal(err)
	}
	signed := httptest.NewRecorder()
	p.ServeHTTP(signed, request)
	fmt.Println("signed:", signed.Code)
	// Output:
	// unsigned: 401
	// the service sees the scopes: MessageCreateAction
	// signed: 200
}

// newSession stands in for the custodian from which an app would get its session.
func newSession(scopes ...string) *delegate.Session {
	root, err := key.Generate(key.Ed25519)
	if err != nil {
		log.Fatal(err)
	}
	app, err := key.Generate(key.Ed25519)
	if err != nil {
		log.Fatal(err)
	}
	now := time.Now()
	permit, err := delegate.IssuePermit(context.Background(), root, app.Public(), scopes, now, now.Add(time.Hour))
	if err != nil {
		log.Fatal(err)
	}
	session, err := delegate.NewSession(root.Public(), app, []delegate.Proof{permit}, now)
	if err != nil {
		log.Fatal(err)
	}
	return session
}
