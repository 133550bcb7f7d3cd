// Package backendenv holds the time limit that all key backends share.
package backendenv

import (
	"context"
	"os"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
)

// Timeout returns the limit on one call to a backend, retries included:
// KEYTURN_BACKEND_TIMEOUT if that is a positive duration, else 30 seconds.
func Timeout() time.Duration {
	if d, err := time.ParseDuration(setting()); err == nil && d > 0 {
		return d
	}
	return 30 * time.Second
}

func setting() string { return strings.TrimSpace(os.Getenv("KEYTURN_BACKEND_TIMEOUT")) }

// Warnings reports a KEYTURN_BACKEND_TIMEOUT that [Timeout] cannot use.
func Warnings() []*fault.Error {
	if d, err := time.ParseDuration(setting()); setting() == "" || err == nil && d > 0 {
		return nil
	}
	return []*fault.Error{
		fault.New(fault.Usage, "ignored-setting", "KEYTURN_BACKEND_TIMEOUT is %.40q, so the limit stays %s", setting(), Timeout()).
			WithHint("write a time above zero with its unit, such as 10s"),
	}
}

// Within runs f, and returns at the time limit even if f is stuck, with the error
// of the context that ended. f may therefore outlive the call, and must share no
// memory with the caller.
func Within[T any](ctx context.Context, f func(context.Context) (T, error)) (none T, _ error) {
	ctx, cancel := context.WithTimeout(ctx, Timeout())
	defer cancel()
	type outcome struct {
		value T
		err   error
	}
	done := make(chan outcome, 1)
	if ctx.Err() == nil {
		go func() {
			value, err := f(ctx)
			done <- outcome{value, err}
		}()
	}
	select {
	case o := <-done:
		return o.value, o.err
	case <-ctx.Done():
		return none, ctx.Err()
	}
}
