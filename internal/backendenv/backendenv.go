// Package backendenv holds the time limit that all key backends share.
package backendenv

import (
	"context"
	"os"
	"time"
)

// Timeout returns the limit on one call to a backend, retries included:
// KEYTURN_BACKEND_TIMEOUT if that is a positive duration, else 30 seconds.
func Timeout() time.Duration {
	if d, err := time.ParseDuration(os.Getenv("KEYTURN_BACKEND_TIMEOUT")); err == nil && d > 0 {
		return d
	}
	return 30 * time.Second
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
