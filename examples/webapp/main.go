// Webapp is a guest book without accounts. Its page signs each request with a key
// from the visitor's custodian, and "keyturn proxy" tells its API who signed.
//
//	keyturn keys new root --algorithm ml-dsa-44
//	keyturn custodian serve --key root
//	keyturn proxy --listen 127.0.0.1:8081 --upstream http://127.0.0.1:8082 \
//	    --route 'GET /messages=' --route 'POST /messages=MessageCreateAction'
//	go run ./examples/webapp
package main

import (
	_ "embed"
	"encoding/json"
	"flag"
	"fmt"
	"html/template"
	"io"
	"log"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/delegate/browser"
)

//go:embed index.html
var index string

func main() {
	listen := flag.String("listen", "127.0.0.1:8080", "address of the page")
	upstream := flag.String("api-listen", "127.0.0.1:8082", "address of the API, which only the proxy should reach")
	proxy := flag.String("proxy", "http://127.0.0.1:8081", "URL of the proxy")
	custodian := flag.String("custodian", delegate.DefaultCustodian, "URL of the visitor's custodian")
	flag.Parse()

	page := template.Must(template.New("index").Parse(index))
	site := http.NewServeMux()
	site.HandleFunc("GET /atlas.js", browser.ServeModule)
	site.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) {
		if err := page.Execute(w, struct{ Proxy, Custodian string }{*proxy, *custodian}); err != nil {
			log.Print(err)
		}
	})
	api := serve(*upstream, new(guestBook))
	fmt.Printf("Open http://%s (the API is at %s)\n", serve(*listen, site), api)
	select {}
}

func serve(address string, handler http.Handler) net.Addr {
	l, err := net.Listen("tcp", address)
	if err != nil {
		log.Fatal(err)
	}
	go func() { log.Fatal((&http.Server{Handler: handler, ReadTimeout: time.Minute}).Serve(l)) }()
	return l.Addr()
}

type message struct {
	Author string `json:"author"`
	Text   string `json:"text"`
}

// A guestBook keeps the last hundred messages.
type guestBook struct {
	mu       sync.Mutex
	messages []message
}

func (g *guestBook) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	text, err := io.ReadAll(http.MaxBytesReader(w, r.Body, 1000))
	if err != nil {
		http.Error(w, "the message is too long", http.StatusRequestEntityTooLarge)
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if r.Method == http.MethodPost {
		g.messages = append(g.messages[max(0, len(g.messages)-99):], message{r.Header.Get("Keyturn-Identity"), string(text)})
	}
	w.Header().Set("Content-Type", "application/json")
	if err := json.NewEncoder(w).Encode(g.messages); err != nil {
		log.Print(err)
	}
}
