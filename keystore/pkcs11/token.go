package pkcs11

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/backendenv"
)

const maxSessions = 16

// A token is one token in one slot, with its pool of sessions.
type token struct {
	module module
	info   tokenInfo
	guard  *loginGuard

	busy     chan struct{}  // has an item for each session in use
	idle     chan sessionID // kept open, since closing the last one logs out
	creating sync.Mutex
}

// A tokenID identifies a token, in whichever slot it is.
type tokenID struct {
	module        module
	label, serial string
}

// A session is used by one goroutine at a time.
type session struct {
	module
	id sessionID
}

// limited is [backendenv.Within], with its errors explained.
func limited[T any](ctx context.Context, doing string, f func(context.Context) (T, error)) (T, error) {
	value, err := backendenv.Within(ctx, f)
	switch {
	case !errors.Is(err, context.DeadlineExceeded) && !errors.Is(err, context.Canceled):
		return value, explain(err, doing)
	case ctx.Err() != nil:
		return value, interrupted(ctx, doing)
	}
	return value, fault.New(fault.Signing, "backend-timeout", "cannot %s: the PKCS#11 module did not answer within %s", doing, backendenv.Timeout()).
		WithHint("check the token, or raise KEYTURN_BACKEND_TIMEOUT")
}

func interrupted(ctx context.Context, doing string) error {
	a := advice{"backend-failed", "run it again"}
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		a = advice{"backend-timeout", "check the token, or allow more time"}
	}
	return a.errorf("cannot %s: %w", doing, ctx.Err())
}

// inSession is [limited] with a session from the pool. A call that hangs keeps
// its session, so no more than the pool's size are ever stuck.
func inSession[T any](ctx context.Context, t *token, doing string, f func(session) (T, error)) (T, error) {
	return limited(ctx, fmt.Sprintf("%s the token %q", doing, t.info.label), func(ctx context.Context) (value T, err error) {
		select {
		case t.busy <- struct{}{}:
			defer func() { <-t.busy }()
		case <-ctx.Done():
			return value, ctx.Err()
		}
		var id sessionID
		select {
		case id = <-t.idle:
		default:
			if id, err = t.module.openSession(t.info.slot); err != nil {
				return value, err
			}
		}
		if err = ctx.Err(); err == nil {
			value, err = f(session{t.module, id})
		}
		t.release(id, err)
		return value, err
	})
}

// release returns a session to the pool, unless err shows it to be unusable.
func (t *token) release(id sessionID, err error) {
	switch {
	case errors.Is(err, ckrBufferTooSmall): // the one error that leaves an operation active
		t.module.closeSession(id)
	case adviceOn(err) == adviceGone:
		t.module.closeSession(id)
		t.closeIdle()
	default:
		t.idle <- id
	}
}

func (t *token) closeIdle() {
	for range cap(t.idle) {
		select {
		case id := <-t.idle:
			t.module.closeSession(id)
		default:
			return
		}
	}
}

// connect finds u's token and logs in. The URI that it returns pins the token
// and the module, and has no PIN.
func (b *Backend) connect(ctx context.Context, u uri) (*token, uri, error) {
	type found struct {
		token *token
		path  string
	}
	f, err := limited(ctx, "list the PKCS#11 tokens", func(context.Context) (found, error) {
		path, m, err := b.load(u)
		if err != nil {
			return found{}, err
		}
		info, err := selectToken(m, u)
		if err != nil {
			return found{}, err
		}
		return found{b.tokenOf(m, info), path}, nil
	})
	if err != nil {
		return nil, uri{}, err
	}
	if err := b.login(ctx, f.token, u); err != nil {
		return nil, uri{}, err
	}
	pinned := uri{
		token: f.token.info.label, serial: f.token.info.serial, object: u.object, id: u.id, typ: u.typ,
		modulePath: f.path, pinSource: u.pinSource,
	}
	if pinned.serial == "" {
		pinned.slot = u.slot
	}
	return f.token, pinned, nil
}

func selectToken(m module, u uri) (tokenInfo, error) {
	all, err := m.tokens()
	if err != nil {
		return tokenInfo{}, err
	}
	var matches []tokenInfo
	var names []string
	for _, t := range all {
		names = append(names, uri{token: t.label, serial: t.serial}.String())
		if u.selects(t) {
			matches = append(matches, t)
		}
	}
	present := cmp.Or(strings.Join(names, ", "), "none")
	switch len(matches) {
	case 0:
		return tokenInfo{}, adviceGone.errorf("no PKCS#11 token matches the URI; the module has %s", present).
			WithHint("connect the token, or correct token= and serial= in the URI")
	case 1:
		return matches[0], nil
	}
	return tokenInfo{}, badURI("it matches %d tokens", len(matches)).WithHint("choose one of %s", present)
}

func (b *Backend) tokenOf(m module, info tokenInfo) *token {
	b.mu.Lock()
	defer b.mu.Unlock()
	id := tokenID{m, info.label, info.serial}
	known := b.tokens[id]
	if known != nil && known.info.slot == info.slot {
		return known
	}
	size := min(cmp.Or(info.maxSessions, maxSessions), maxSessions)
	t := &token{module: m, info: info, busy: make(chan struct{}, size), idle: make(chan sessionID, size)}
	if known != nil {
		t.guard = known.guard
	} else {
		t.guard = &loginGuard{turn: make(chan struct{}, 1)}
	}
	b.tokens[id] = t
	return t
}
