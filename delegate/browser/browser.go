// Package browser holds atlas.js, the ES module with which a web page signs its
// requests. Copy the file, or serve it from here.
package browser

import (
	_ "embed"
	"io"
	"net/http"
)

//go:embed atlas.js
var module string

// ServeModule answers with atlas.js.
func ServeModule(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/javascript; charset=utf-8")
	_, _ = io.WriteString(w, module) // A failure means that the client has gone.
}
