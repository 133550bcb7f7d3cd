package proxy

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/delegate/internal/visit"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/httpx"
)

// An accessEntry is a line of the access log. It has no query, body or header but Host,
// since any of them may hold a secret.
type accessEntry struct {
	Time         string           `json:"time"`
	Client       string           `json:"client"`
	Method       string           `json:"method"`
	Host         string           `json:"host"`
	Path         string           `json:"path"`
	Protocol     string           `json:"protocol"`
	Status       int              `json:"status"`
	Code         string           `json:"code"`
	Identity     delegate.KeyHash `json:"identity,omitzero"`
	DelegatedKey delegate.KeyHash `json:"delegated_key,omitzero"`
	Bytes        int64            `json:"bytes"`
	Milliseconds float64          `json:"duration_ms"`
}

// A recorder notes what is written of an answer.
type recorder struct {
	http.ResponseWriter
	start  time.Time
	status int
	bytes  int64
}

func (w *recorder) WriteHeader(status int) {
	// The upstream's informational answers come from another goroutine, and are not the verdict.
	if status >= http.StatusOK {
		w.status = status
	}
	w.ResponseWriter.WriteHeader(status)
}

func (w *recorder) Write(p []byte) (int, error) {
	n, err := w.ResponseWriter.Write(p)
	w.bytes += int64(n)
	return n, err
}

// Unwrap serves [http.ResponseController].
func (w *recorder) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// record counts and logs a request that has ended.
func (p *Proxy) record(w *recorder, r *http.Request, v *visit.Visit) {
	took := time.Since(w.start)
	code := cmp.Or(v.Code, "ok")
	if v.Code == "" && w.status == 0 { // A panic ended the request before it had an answer.
		code = "answer-cut-off"
	}
	p.metrics.countRequest(code, w.status, took)
	if p.cfg.AccessLog == nil {
		return
	}
	entry := accessEntry{
		Time:         w.start.UTC().Format("2006-01-02T15:04:05.000Z"),
		Method:       shorten(r.Method, 20),
		Host:         shorten(r.Host, 200),
		Path:         shorten(httpx.Path(r), 500),
		Protocol:     r.Proto,
		Status:       w.status,
		Code:         code,
		Identity:     v.Root,
		DelegatedKey: v.Delegated,
		Bytes:        w.bytes,
		Milliseconds: float64(took.Microseconds()) / 1000,
	}
	if v.Client.IsValid() {
		entry.Client = v.Client.String()
	}
	if isFirstFailure, err := p.accessLog.write(entry); err != nil {
		p.metrics.lostLines.Add(1)
		if isFirstFailure {
			httpx.Logger(r).Printf("warning: access-log-failed: requests are served, but not logged: %v", err)
		}
	}
}

// shorten bounds what a stranger can have written to the log.
func shorten(text string, size int) string { return text[:min(len(text), size)] }

// maxLogWait is how long a line waits for those before it. Without a limit, a pipe that nobody
// reads would stop every answer, and hold every request in memory.
const maxLogWait = 5 * time.Second

var errLogStalled = errors.New("the disk or the pipe is not taking lines")

// An accessLog writes one whole line at a time.
type accessLog struct {
	out  io.Writer
	turn chan struct{} // holds an element while a line is being written

	stalled atomic.Bool // a line has waited in vain, and no write has ended since
	failing atomic.Bool
}

// write also reports whether an error is the first since a line was written.
func (l *accessLog) write(entry accessEntry) (isFirstFailure bool, err error) {
	err = l.writeInTurn(entry)
	wasFailing := l.failing.Swap(err != nil)
	return err != nil && !wasFailing, err
}

func (l *accessLog) writeInTurn(entry accessEntry) error {
	line, err := json.Marshal(entry, jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return err
	}
	if !l.takeTurn() {
		return errLogStalled
	}
	defer func() { <-l.turn }()
	_, err = l.out.Write(append(line, '\n'))
	l.stalled.Store(false)
	return err
}

// takeTurn reports whether a line may be written now. It does not wait for a log that has stalled.
func (l *accessLog) takeTurn() bool {
	select {
	case l.turn <- struct{}{}:
		return true
	default:
	}
	if l.stalled.Load() {
		return false
	}
	select {
	case l.turn <- struct{}{}:
		return true
	case <-time.After(maxLogWait):
		l.stalled.Store(true)
		return false
	}
}

// OpenLogFile opens a file to append to, for [Config.AccessLog]. When the file is moved away
// or removed, the next line starts a new one, so rotating it needs no signal.
func OpenLogFile(path string) (io.WriteCloser, error) {
	f := &logFile{path: path}
	if err := f.open(); err != nil {
		return nil, fault.From(err, fault.Usage, "bad-access-log").
			WithHint("name a file in a folder that exists, and that this user may write to")
	}
	return f, nil
}

type logFile struct {
	path string

	// writing is apart from mu, so that Close does not wait for a pipe that nobody reads.
	writing sync.Mutex

	mu     sync.Mutex
	file   *os.File
	opened os.FileInfo
	closed bool
}

// open replaces the open file with the one that is at the path now.
func (f *logFile) open() error {
	file, err := os.OpenFile(f.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	info, err := file.Stat()
	if err != nil {
		_ = file.Close()
		return err
	}
	if f.file != nil {
		_ = f.file.Close() // Each write has reported its own failure.
	}
	f.file = file
	f.opened = info
	return nil
}

func (f *logFile) Write(line []byte) (int, error) {
	f.writing.Lock()
	defer f.writing.Unlock()
	file, err := f.current()
	if err != nil {
		return 0, err
	}
	return file.Write(line)
}

// current returns the file that is at the path now.
func (f *logFile) current() (*os.File, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.closed && f.wasMoved() {
		if err := f.open(); err != nil {
			return nil, err
		}
	}
	return f.file, nil
}

func (f *logFile) wasMoved() bool {
	if !f.opened.Mode().IsRegular() {
		return false
	}
	info, err := os.Stat(f.path)
	return err != nil || !os.SameFile(info, f.opened)
}

func (f *logFile) Close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.closed = true
	return f.file.Close()
}
