package pkcs11

import (
	"context"
	"errors"
	"fmt"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/backendenv"
)

// A session is used by one goroutine at a time.
type session struct {
	module
	id sessionID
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
func inSession[T any](ctx context.Context, t *token, doing string, f func(session) (T, error)) (T, error) {
	doing = fmt.Sprintf("%s the token %q", doing, t.info.label)
	return withTimeLimit(ctx, doing, func(ctx context.Context) (T, error) {
		var none T
		select {
		case t.busy <- struct{}{}:
			defer func() { <-t.busy }()
		case <-ctx.Done():
			return none, ctx.Err()
		}
		id, err := t.takeSession()
		if err != nil {
			return none, err
		}
		// Opening may have taken so long that nobody waits for the result.
		if err := ctx.Err(); err != nil {
			t.releaseSession(id, nil)
			return none, err
		}
		value, err := f(session{module: t.module, id: id})
		t.releaseSession(id, err)
		return value, err
	})
}

// doInSession is [inSession] for a function without a result.
func doInSession(ctx context.Context, t *token, doing string, f func(session) error) error {
	_, err := inSession(ctx, t, doing, func(s session) (struct{}, error) {
		return struct{}{}, f(s)
	})
	return err
}

// takeSession returns an idle session, or else opens one.
func (t *token) takeSession() (sessionID, error) {
	select {
	case id := <-t.idle:
		return id, nil
	default:
		return t.module.openSession(t.info.slot)
	}
}

// releaseSession returns a session to the pool, unless err shows it to be unusable.
func (t *token) releaseSession(id sessionID, err error) {
	switch {
	case errors.Is(err, ckrBufferTooSmall): // the one error that leaves an operation active
		t.module.closeSession(id)
	case adviceOn(err) == adviceGone:
		t.module.closeSession(id)
		t.closeIdleSessions()
	default:
		t.idle <- id
	}
}

func (t *token) closeIdleSessions() {
	for range cap(t.idle) {
		select {
		case id := <-t.idle:
			t.module.closeSession(id)
		default:
			return
		}
	}
}
