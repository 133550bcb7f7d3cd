package delegate_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/key"
)

// An app would get its session from a custodian, through a [delegate.Transport].
func Example() {
	now := time.Now()
	root, _ := key.Generate(key.MLDSA44)
	app, _ := key.Generate(key.Ed25519)
	permit, err := delegate.IssuePermit(context.Background(), root, app.Public(), []string{"MessageCreateAction"}, now, now.Add(time.Hour))
	if err != nil {
		log.Fatal(err)
	}
	session, err := delegate.NewSession(root.Public(), app, []delegate.Proof{permit}, now)
	if err != nil {
		log.Fatal(err)
	}
	req := httptest.NewRequest(http.MethodPost, "https://api.example/messages", nil)
	if err := session.Sign(req, nil, now); err != nil {
		log.Fatal(err)
	}

	verifier := delegate.NewVerifier(delegate.Config{Hosts: []string{"api.example"}, MinWork: delegate.NoWork})
	mux := http.NewServeMux()
	mux.Handle("POST /messages", verifier.Require(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		id, _ := delegate.FromContext(r.Context())
		fmt.Println(id.RootKey.Equal(root.Public()), id.Scopes)
	}), "MessageCreateAction"))

	mux.ServeHTTP(httptest.NewRecorder(), req)
	replay := httptest.NewRecorder()
	mux.ServeHTTP(replay, req)
	fmt.Println(replay.Code, replay.Header().Get("WWW-Authenticate"))
	// Output:
	// true [MessageCreateAction]
	// 401 Atlas error="replay"
}
