package pkcs11

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/backendenv"
)

// A session is used by one goroutine at a time.
type session struct {
	module
	id           sessionID
	token        *token
	midOperation bool // an operation was begun and cannot be finished, so no other can begin
}

// withTimeLimit is [backendenv.Within], with its errors explained. doing completes "cannot ...".
func withTimeLimit[T any](ctx context.Context, doing string, f func(context.Context) (T, error)) (T, error) {
	value, err := backendenv.Within(ctx, f)
	contextEnded := errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled)
	if !contextEnded {
		return value, explain(err, doing)
	}
	if ctx.Err() != nil {
		return value, interrupted(ctx, doing)
	}
	return value, fault.New(fault.Signing, "backend-timeout",
		"cannot %s: the PKCS#11 module did not answer within %s", doing, backendenv.Timeout()).
		WithHint("check the token, or raise KEYTURN_BACKEND_TIMEOUT")
}

// interrupted is the error for the caller's own context having ended.
func interrupted(ctx context.Context, doing string) error {
	a := adviceInterrupted
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		a = adviceOutOfTime
	}
	return a.errorf("cannot %s: %w", doing, ctx.Err())
}

// inSession calls f with a session from the token's pool, within the time limit. A
// call that hangs keeps its session, so no more than the pool's size are ever stuck.
// doing completes "cannot ... the token".
func inSession[T any](ctx context.Context, t *token, doing string, f func(*session) (T, error)) (T, error) {
	return inSessionContext(ctx, t, doing, func(_ context.Context, s *session) (T, error) { return f(s) })
}

// inSessionContext is [inSession] for a function that must know whether its caller
// still waits. The context that it is given ends at the time limit.
func inSessionContext[T any](
	ctx context.Context, t *token, doing string, f func(context.Context, *session) (T, error),
) (T, error) {
	doing = fmt.Sprintf("%s the token %q", doing, t.info.label)
	var started atomic.Bool
	value, err := withTimeLimit(ctx, doing, func(ctx context.Context) (T, error) {
		var none T
		select {
		case t.pool.busy <- struct{}{}:
			defer func() { <-t.pool.busy }()
		case <-ctx.Done():
			return none, ctx.Err()
		}
		if t.closed.Load() {
			return none, ckrSessionClosed
		}
		id, err := t.pool.takeSession(ctx)
		if err != nil {
			return none, err
		}
		// Opening may have taken so long that nobody waits for the result.
		if err := ctx.Err(); err != nil {
			t.pool.keepSession(id)
			return none, err
		}
		started.Store(true)
		s := &session{module: t.pool.module, id: id, token: t}
		value, err := f(ctx, s)
		t.pool.releaseSession(s, err)
		return value, err
	})
	if ranOutOfTime(err) && !started.Load() && t.pool.full.Load() {
		return value, adviceBusy.errorf("cannot %s: it had no free session in time (%w)", doing, ckrSessionCount)
	}
	return value, err
}

// doInSession is [inSession] for a function without a result.
func doInSession(ctx context.Context, t *token, doing string, f func(*session) error) error {
	_, err := inSession(ctx, t, doing, func(s *session) (struct{}, error) {
		return struct{}{}, f(s)
	})
	return err
}

// checkLoggedIn is for a search that found nothing. Without a login a token hides its
// private objects, so that finding none proves nothing.
func (s *session) checkLoggedIn() error {
	if !s.token.info.needsLogin {
		return nil
	}
	loggedIn, err := s.loggedIn(s.id)
	if err != nil {
		return err
	}
	if !loggedIn {
		return ckrNotLoggedIn
	}
	return nil
}
