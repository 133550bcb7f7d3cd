// Package wait pauses under a context.
package wait

import (
	"context"
	"time"
)

// For waits for d and reports true, unless ctx ends first.
func For(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

// Fits reports whether more than d is left before the deadline of ctx, if it has one.
func Fits(ctx context.Context, d time.Duration) bool {
	deadline, ok := ctx.Deadline()
	return !ok || time.Until(deadline) > d
}

// IfItFits is [For], except that it reports false at once if ctx would end first.
func IfItFits(ctx context.Context, d time.Duration) bool { return Fits(ctx, d) && For(ctx, d) }
