package requestcmd

import (
	"context"
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"time"

	"github.com/keyturn/keyturn/internal/sys/httpx"
)

// timeLimits cancel a request that pauses for longer than --timeout, or takes longer
// than --max-time in all.
type timeLimits struct {
	timeout  time.Duration
	cancel   context.CancelCauseFunc
	total    *time.Timer     // nil without --max-time
	sending  *httpx.Watchdog // restarted by each write
	answered atomic.Bool
}

// startTimeLimits returns the request's context. The total time counts from now, and
// pauses from when the caller restarts the sending watchdog.
func startTimeLimits(ctx context.Context, timeout, maxTime time.Duration) (context.Context, *timeLimits) {
	ctx, cancel := context.WithCancelCause(ctx)
	l := &timeLimits{timeout: timeout, cancel: cancel}
	if maxTime > 0 {
		l.total = time.AfterFunc(maxTime, func() {
			cancel(fmt.Errorf("it took longer than --max-time, %s", maxTime))
		})
	}
	l.sending = httpx.NewWatchdog(timeout, func() {
		// HTTP/2 goes on writing once the answer has begun, but that is no upload.
		if !l.answered.Load() {
			l.stalled()
		}
	})
	l.sending.Stop()
	return ctx, l
}

func (l *timeLimits) stalled() {
	l.cancel(fmt.Errorf("nothing moved for the length of --timeout, %s", l.timeout))
}

func (l *timeLimits) stop() {
	l.sending.Stop()
	if l.total != nil {
		l.total.Stop()
	}
	l.cancel(nil)
}

// dial is a [net/http.Transport.DialContext] whose connections restart the sending watchdog.
func (l *timeLimits) dial(ctx context.Context, _, address string) (net.Conn, error) {
	conn, err := httpx.Dial(ctx, address, l.timeout)
	if err != nil {
		return nil, err
	}
	return watchedConn{Conn: conn, watchdog: l.sending}, nil
}

// watchAnswer ends the watch on sending, and returns the body with a watch on each read.
func (l *timeLimits) watchAnswer(body io.ReadCloser) io.ReadCloser {
	l.answered.Store(true)
	receiving := httpx.NewWatchdog(l.timeout, l.stalled)
	receiving.Stop()
	return watchedBody{ReadCloser: body, watchdog: receiving}
}

// A watchedConn restarts its watchdog after each write.
type watchedConn struct {
	net.Conn
	watchdog *httpx.Watchdog
}

func (c watchedConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	c.watchdog.Restart()
	return n, err
}

// A watchedBody is an answer whose sender may not pause for long.
type watchedBody struct {
	io.ReadCloser
	watchdog *httpx.Watchdog
}

func (b watchedBody) Read(p []byte) (int, error) { return b.watchdog.Read(b.ReadCloser, p) }
