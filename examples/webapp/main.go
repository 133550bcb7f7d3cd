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

	api := serve(*upstream, new(guestBook))
	site := serve(*listen, newSite(pageData{Proxy: *proxy, Custodian: *custodian}))
	fmt.Printf("Open http://%s (the API is at %s)\n", site, api)
	select {} // The two servers run until the program is interrupted.
}

// pageData tells the page where to send its requests.
type pageData struct {
	Proxy     string
	Custodian string
}

// newSite serves the page, and the module with which it signs.
func newSite(data pageData) http.Handler {
	page := template.Must(template.New("index").Parse(index))
	mux := http.NewServeMux()
	mux.HandleFunc("GET /atlas.js", browser.ServeModule)
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) {
		if err := page.Execute(w, data); err != nil {
			log.Print(err)
		}
	})
	return mux
}

// serve starts a server in the background, and returns its address.
func serve(address string, handler http.Handler) net.Addr {
	l, err := net.Listen("tcp", address)
	if err != nil {
		log.Fatal(err)
	}
	server := &http.Server{Handler: handler, ReadTimeout: time.Minute}
	go func() { log.Fatal(server.Serve(l)) }()
	return l.Addr()
}

const (
	maxMessages    = 100
	maxMessageSize = 1000
)

type message struct {
	Author string `json:"author"`
	Text   string `json:"text"`
}

// A guestBook is the API. It keeps the latest messages, and knows nothing of signatures.
type guestBook struct {
	mu       sync.Mutex
	messages []message
}

func (g *guestBook) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	text, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxMessageSize))
	if err != nil {
		http.Error(w, "the message is too long", http.StatusRequestEntityTooLarge)
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if r.Method == http.MethodPost {
		// The proxy sets this header, and drops any that a client sent.
		author := r.Header.Get("Keyturn-Identity")
		g.messages = append(g.messages, message{Author: author, Text: string(text)})
		if len(g.messages) > maxMessages {
			g.messages = g.messages[1:]
		}
	}
	w.Header().Set("Content-Type", "application/json")
	if err := json.NewEncoder(w).Encode(g.messages); err != nil {
		log.Print(err)
	}
}
