package httpx

import (
	"errors"
	"fmt"
	"log"
	"net/http"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

// Log records why a request failed, with the cause that its client is not told. It
// writes where net/http does: to the server's ErrorLog, or else to the standard log.
// The query is left out, since it may hold a secret.
func Log(r *http.Request, e *fault.Error) {
	why := e.Error()
	if cause := errors.Unwrap(e.Unwrap()); cause != nil && !strings.Contains(why, cause.Error()) {
		why += ": " + cause.Error()
	}
	why = strings.ReplaceAll(why, quoteTarget(Target(r)), quoteTarget(Path(r)))
	line := fmt.Sprintf("%.20s %.200s%.200s: %s: %s", r.Method, r.Host, Path(r), e.Code, why)
	Logger(r).Print(text.Printable(line))
}

// Logger returns the ErrorLog of the server that received a request, or else the standard log.
func Logger(r *http.Request) *log.Logger {
	if server, ok := r.Context().Value(http.ServerContextKey).(*http.Server); ok && server.ErrorLog != nil {
		return server.ErrorLog
	}
	return log.Default()
}
