package httpx

import (
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/keyturn/keyturn/fault"
)

const (
	maxStreams = 100      // on one connection
	frameSize  = 16 << 10 // the smallest that HTTP/2 allows a server to insist on
	partSize   = 8 << 10  // what a client must take of an answer in each pause
)

// serveStream serves a request of HTTP/2. Its connection may move while it stands still, so
// it has time limits of its own.
func (s Server) serveStream(w http.ResponseWriter, r *http.Request, c *client) {
	st := newStream(w, AnswerPause(s.Timeout))
	defer st.finish()
	place := c.takeStreamPlace(st)
	if place == nil {
		e := fault.New(fault.Network, "busy", "too many requests are under way").WithHint("try again in a moment")
		Log(r, e)
		w.Header().Set("Retry-After", "1")
		Refuse(st, http.StatusServiceUnavailable, e)
		return
	}
	defer place.leave()

	body := r.Body // The handler may replace it.
	r = place.attach(r)
	if r.ContentLength == 0 {
		r.Body = http.NoBody
	} else {
		r.Body = st.watchBody(r.Body, c, s.Timeout)
	}
	// HTTP/1 cannot carry these, and an upstream would read them as another request line.
	if strings.ContainsAny(r.Method, " \t") || strings.ContainsAny(r.RequestURI, " \t") {
		Refuse(st, http.StatusBadRequest, fault.New(fault.Malformed, "bad-request", "the method or path has a space").
			WithHint("write a space in a path as %%20"))
	} else {
		s.Handler.ServeHTTP(st, r)
	}
	// An unread body would be held in memory for as long as the client puts off the answer.
	_ = body.Close() // For HTTP/2 it never fails.
	// The end of the answer is sent while the place is held, since a client can refuse to take it.
	st.Flush()
}

// A stream writes an answer of HTTP/2, and resets it if the client stops taking it.
type stream struct {
	http.ResponseWriter
	writing *Watchdog

	mu       sync.Mutex
	finished bool // the handler has returned, so its writer must not be used
}

func newStream(w http.ResponseWriter, pause time.Duration) *stream {
	s := &stream{ResponseWriter: w}
	s.writing = NewWatchdog(pause, s.reset)
	s.writing.Stop()
	return s
}

// Write allows a whole pause for each part, so that a slow reader is not cut off.
func (s *stream) Write(p []byte) (int, error) {
	defer s.writing.Stop()
	written := 0
	for part := range slices.Chunk(p, partSize) {
		s.writing.Restart()
		n, err := s.ResponseWriter.Write(part)
		written += n
		if err != nil {
			return written, err
		}
	}
	return written, nil
}

// FlushError serves [http.ResponseController].
func (s *stream) FlushError() error {
	s.writing.Restart()
	defer s.writing.Stop()
	return http.NewResponseController(s.ResponseWriter).Flush()
}

// Flush serves [http.Flusher].
func (s *stream) Flush() { _ = s.FlushError() } // A failure means that the client has gone.

// reset ends the stream, and leaves its connection open.
func (s *stream) reset() {
	s.setDeadline((*http.ResponseController).SetWriteDeadline, longAgo)
}

// longAgo is a deadline that takes effect at once.
var longAgo = time.Unix(1, 0)

// setDeadline may be called from any goroutine, at any time.
func (s *stream) setDeadline(set func(*http.ResponseController, time.Time) error, deadline time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.finished {
		_ = set(http.NewResponseController(s.ResponseWriter), deadline) // For HTTP/2 it never fails.
	}
}

// finish must be called before the handler returns. It allows one pause for what is still unsent.
func (s *stream) finish() {
	s.setDeadline((*http.ResponseController).SetWriteDeadline, time.Now().Add(s.writing.pause))
	s.mu.Lock()
	defer s.mu.Unlock()
	s.finished = true
}

// watchBody returns a body that may take any time, but not pause for long.
func (s *stream) watchBody(body io.ReadCloser, c *client, pause time.Duration) io.ReadCloser {
	setReadDeadline := (*http.ResponseController).SetReadDeadline
	s.setDeadline(setReadDeadline, time.Time{}) // The server's own would limit the whole body.
	reading := NewWatchdog(pause, func() { s.setDeadline(setReadDeadline, longAgo) })
	reading.Stop()
	return &streamBody{ReadCloser: body, client: c, reading: reading}
}

type streamBody struct {
	io.ReadCloser
	client  *client
	reading *Watchdog
}

func (b *streamBody) Read(p []byte) (int, error) {
	b.client.noteActivity()
	return b.reading.Read(b.ReadCloser, p)
}
