// Package backendenv holds the time limit that all key backends share.
package backendenv

import (
	"context"
	"os"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
)

const defaultTimeout = 30 * time.Second

// Timeout returns the limit on one call to a backend, retries included:
// KEYTURN_BACKEND_TIMEOUT if that is a positive duration, else 30 seconds.
func Timeout() time.Duration {
	timeout, ok := parseTimeout(setting())
	if !ok {
		return defaultTimeout
	}
	return timeout
}

func parseTimeout(s string) (timeout time.Duration, ok bool) {
	timeout, err := time.ParseDuration(s)
	return timeout, err == nil && timeout > 0
}

func setting() string { return strings.TrimSpace(os.Getenv("KEYTURN_BACKEND_TIMEOUT")) }

// Warnings reports a KEYTURN_BACKEND_TIMEOUT that [Timeout] cannot use.
func Warnings() []*fault.Error {
	value := setting()
	_, usable := parseTimeout(value)
	if value == "" || usable {
		return nil
	}
	warning := fault.New(fault.Usage, "ignored-setting",
		"KEYTURN_BACKEND_TIMEOUT is %.40q, so the limit stays %s", value, defaultTimeout).
		WithHint("write a time above zero with its unit, such as 10s")
	return []*fault.Error{warning}
}

// Within runs f, and returns at the time limit even if f is stuck, with the error
// of the context that ended. f may therefore outlive the call, and must share no
// memory with the caller.
func Within[T any](ctx context.Context, f func(context.Context) (T, error)) (T, error) {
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
			done <- outcome{value: value, err: err}
		}()
	}
	select {
	case o := <-done:
		return o.value, o.err
	case <-ctx.Done():
		var none T
		return none, ctx.Err()
	}
}
