package httpx

import (
	"context"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/fault"
)

func TestTheLogLeavesOutAQueryThatTheRefusalQuotes(t *testing.T) {
	var logged strings.Builder
	server := &http.Server{ErrorLog: log.New(&logged, "", 0)}
	ctx := context.WithValue(t.Context(), http.ServerContextKey, server)
	r := httptest.NewRequestWithContext(ctx, http.MethodGet, "/notes?token=secret", nil)
	Log(r, WithPlace(fault.New(fault.Verification, "bad-signature", "not signed"), r, Target(r)))
	if line := logged.String(); strings.Contains(line, "secret") || !strings.Contains(line, `path "/notes"`) {
		t.Errorf("the log has: %s", line)
	}
}
