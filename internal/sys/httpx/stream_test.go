package httpx

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"
)

// A flushWatcher calls a function where a real client could keep the server waiting.
type flushWatcher struct {
	http.ResponseWriter
	onFlush func()
}

func (w flushWatcher) Flush() { w.onFlush() }

func TestAnUnreadBodyIsDroppedBeforeTheWaitForTheClient(t *testing.T) {
	server := Server{Handler: http.NotFoundHandler(), Timeout: time.Minute}
	c := &client{gate: server.newGate(nil)}
	c.gate.admit(c)
	body, sender := io.Pipe()
	sender.Close()

	var readErr error
	w := flushWatcher{httptest.NewRecorder(), func() { _, readErr = body.Read(nil) }}
	server.serveStream(w, httptest.NewRequest(http.MethodPost, "/", body), c)
	if !errors.Is(readErr, io.ErrClosedPipe) {
		t.Errorf("the body was still open: %v", readErr)
	}
}
