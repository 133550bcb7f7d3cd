package httpx

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"time"
)

// AnswerPause returns how long an answer that has begun may stand still, for a
// server's timeout. It is longer than the timeout, because the system's buffers hide
// the progress of a slow reader.
func AnswerPause(timeout time.Duration) time.Duration { return 2*timeout + time.Second }

// A pauseLimitedConn fails a write only when the peer has taken nothing for a whole pause.
type pauseLimitedConn struct {
	net.Conn
	pause time.Duration
}

// The system wakes a writer only when much of its buffer is free, so a blocked write
// is tried this many times in a pause, to notice smaller progress.
const writeTries = 4

func (c pauseLimitedConn) Write(p []byte) (int, error) {
	written := 0
	triesWithoutProgress := 0
	for {
		if err := c.SetWriteDeadline(time.Now().Add(c.pause / writeTries)); err != nil {
			return written, err
		}
		n, err := c.Conn.Write(p[written:])
		written += n
		if n > 0 {
			triesWithoutProgress = 0
		} else {
			triesWithoutProgress++
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) || triesWithoutProgress == writeTries {
			return written, err
		}
	}
}

// Dial connects over TCP within the timeout. A write to the connection fails once the
// peer has taken nothing for [AnswerPause].
func Dial(ctx context.Context, address string, timeout time.Duration) (net.Conn, error) {
	dialer := net.Dialer{Timeout: timeout, Control: keepLittleUnsent}
	conn, err := dialer.DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	return pauseLimitedConn{Conn: conn, pause: AnswerPause(timeout)}, nil
}

// A Watchdog calls a function when a transfer has stood still for too long.
type Watchdog struct {
	timer *time.Timer
	pause time.Duration
}

// NewWatchdog returns a running watchdog.
func NewWatchdog(pause time.Duration, stalled func()) *Watchdog {
	return &Watchdog{timer: time.AfterFunc(pause, stalled), pause: pause}
}

// Restart allows a whole pause from now.
func (w *Watchdog) Restart() { w.timer.Reset(w.pause) }

// Stop suspends the watchdog until the next restart.
func (w *Watchdog) Stop() { w.timer.Stop() }

// Read reads with the watchdog running, and then stops it, so that the time that the
// caller spends on the data is not held against the sender.
func (w *Watchdog) Read(r io.Reader, p []byte) (int, error) {
	w.Restart()
	defer w.Stop()
	return r.Read(p)
}
