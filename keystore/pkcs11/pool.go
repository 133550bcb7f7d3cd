package pkcs11

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyturn/keyturn/fault"
)

const (
	maxSessions = 16
	// reopenAfter is how long a token that had no session to spare is not asked for another.
	reopenAfter = 250 * time.Millisecond
	// trimAfter is how long a token is unused before all its sessions but one are closed.
	trimAfter = 10 * time.Second
)

// pools maps a poolID to its *pool. PKCS#11 has one login for all of a process's
// sessions with a token, so every [Backend] of the process must share them.
var pools sync.Map

type poolID struct {
	token tokenID
	slot  slotID
}

// A pool is this process's sessions with one token in one slot.
type pool struct {
	module module
	slot   slotID

	busy      chan struct{}  // has an item for each call that has a session or seeks one
	idle      chan sessionID // kept open, since closing the last one logs out
	trimTimer *time.Timer

	seeking  chan struct{} // held by the one call that looks for a session; the others queue
	nextOpen time.Time     // guarded by seeking
	full     atomic.Bool   // the token refused a session, and none has been had since

	turn     chan struct{}               // see [pool.inTurn]
	timedOut atomic.Pointer[fault.Error] // the latest turn that did
	ownLogin atomic.Bool                 // this package logged in, and not other code of the process

	closing sync.Mutex // held by [pool.leave]

	mu     sync.Mutex // guards the fields below
	users  int        // the backends that have joined and not left
	closed bool       // the last user has left, so no session is kept
}

// joinPool returns the pool of a token. The caller must leave it in the end.
func joinPool(id tokenID, info tokenInfo) *pool {
	size := lowerLimit(info.maxSessions, maxSessions)
	fresh := &pool{
		module:  id.module,
		slot:    info.slot,
		busy:    make(chan struct{}, size),
		idle:    make(chan sessionID, size),
		seeking: make(chan struct{}, 1),
		turn:    make(chan struct{}, 1),
	}
	fresh.trimTimer = time.AfterFunc(trimAfter, fresh.trim)
	stored, _ := pools.LoadOrStore(poolID{token: id, slot: info.slot}, fresh)
	p := stored.(*pool)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.users++
	p.closed = false
	return p
}

// takeSession returns an idle session, or else opens one. A token may have fewer
// sessions than it claims, or have given them to other programs. Then the callers
// wait, in order, until one is free.
func (p *pool) takeSession(ctx context.Context) (sessionID, error) {
	select {
	case p.seeking <- struct{}{}:
		defer func() { <-p.seeking }()
	case <-ctx.Done():
		return 0, ctx.Err()
	}
	for {
		if id, ok := p.takeIdle(); ok {
			p.full.Store(false)
			return id, nil
		}
		if !time.Now().Before(p.nextOpen) {
			id, err := p.module.openSession(p.slot)
			if !errors.Is(err, ckrSessionCount) {
				p.full.Store(false)
				return id, err
			}
			p.full.Store(true)
			p.nextOpen = time.Now().Add(reopenAfter)
		}
		select {
		case id := <-p.idle:
			p.full.Store(false)
			return id, nil
		case <-time.After(time.Until(p.nextOpen)):
		case <-ctx.Done():
			return 0, ctx.Err()
		}
	}
}

func (p *pool) takeIdle() (id sessionID, ok bool) {
	select {
	case id := <-p.idle:
		return id, true
	default:
		return 0, false
	}
}

// releaseSession returns a session to the pool, unless it has become unusable. err is
// the outcome of its last use.
func (p *pool) releaseSession(s *session, err error) {
	switch {
	case adviceOn(err) == adviceGone:
		_ = p.module.closeSession(s.id) // the token has dropped it, and the others too
		_ = p.closeIdleSessions()
	case s.midOperation || errors.Is(err, ckrBufferTooSmall): // that error leaves an operation active
		p.replaceSession(s.id)
	default:
		p.keepSession(s.id)
	}
}

// replaceSession opens the new session first, since closing the last one logs out.
func (p *pool) replaceSession(old sessionID) {
	fresh, err := p.module.openSession(p.slot)
	_ = p.module.closeSession(old) // nothing else can be done with it
	if err == nil {
		p.keepSession(fresh)
	}
}

// keepSession makes a session idle. The caller has an item in p.busy.
func (p *pool) keepSession(id sessionID) {
	p.mu.Lock()
	closed := p.closed
	if !closed {
		p.idle <- id
		p.trimTimer.Reset(trimAfter)
	}
	p.mu.Unlock()
	if closed { // the call outlasted Close, which has reported that
		_ = p.module.closeSession(id)
	}
}

// closeIdleSessions returns the first failure, other than of a session that is gone already.
func (p *pool) closeIdleSessions() error {
	var first error
	for range cap(p.idle) {
		id, ok := p.takeIdle()
		if !ok {
			break
		}
		err := p.module.closeSession(id)
		if first == nil && adviceOn(err) != adviceGone {
			first = err
		}
	}
	return first
}

// trim gives the sessions of a past burst back to the token, for other programs. One
// stays, to keep the login.
func (p *pool) trim() {
	select {
	case p.busy <- struct{}{}:
		defer func() { <-p.busy }()
	default:
		return
	}
	if len(p.idle) < 2 {
		return
	}
	kept, ok := p.takeIdle()
	if !ok {
		return
	}
	_ = p.closeIdleSessions() // nobody is there to be told
	p.keepSession(kept)
}

// inTurn runs f while nothing else of the process logs in to the token or adds a key
// to it. Waiting has no time limit, since those ahead may each need a person to type a
// PIN. But if one of them times out, all who waited for it fail with it.
func (p *pool) inTurn(ctx context.Context, doing string, f func() error) error {
	earlier := p.timedOut.Load()
	select {
	case p.turn <- struct{}{}:
		defer func() { <-p.turn }()
	case <-ctx.Done():
		return interrupted(ctx, doing)
	}
	if latest := p.timedOut.Load(); latest != earlier {
		return new(*latest)
	}
	err := f()
	if ctx.Err() == nil && ranOutOfTime(err) {
		p.timedOut.Store(new(*asFault(err)))
	}
	return err
}

// lowerLimit returns the stricter of two limits, where 0 means no limit.
func lowerLimit(a, b uint) uint {
	if a == 0 || b == 0 {
		return max(a, b)
	}
	return min(a, b)
}
