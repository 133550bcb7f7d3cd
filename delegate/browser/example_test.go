package browser_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/keyturn/keyturn/delegate/browser"
)

func ExampleServeModule() {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /atlas.js", browser.ServeModule)

	answer := httptest.NewRecorder()
	mux.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/atlas.js", nil))
	fmt.Println(answer.Code, answer.Header().Get("Content-Type"))
	// Output: 200 text/javascript; charset=utf-8
}
