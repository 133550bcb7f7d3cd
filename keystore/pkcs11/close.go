package pkcs11

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/keyturn/keyturn/internal/sys/backendenv"
)

// maxCloseTime is short, so that a module which hung is not waited for a second time.
const maxCloseTime = 4 * time.Second

// Close ends the backend's use of its tokens, and forgets any PIN. It logs out of each
// token and closes its sessions, unless another Backend of this process still uses that
// token: then the last one to be closed does so. A login that other code of the process
// made is left alone.
//
// Calls that are under way may finish. Close gives each token four seconds, or
// $KEYTURN_BACKEND_TIMEOUT if that is less. Afterwards the backend and its signers fail,
// except for keys with type=data, which are in memory. Closing again does nothing.
func (b *Backend) Close() error {
	b.mu.Lock()
	tokens := b.tokens
	b.tokens = nil
	b.closed = true
	b.mu.Unlock()

	var errs []error
	for _, t := range tokens {
		errs = append(errs, t.close())
		t.guard.pins.forget()
	}
	return errors.Join(errs...)
}

func errClosed() error {
	return adviceFailed.errorf("the PKCS#11 backend has been closed").WithHint("make another with pkcs11.New")
}

// close takes a backend out of the token's pool.
func (t *token) close() error {
	t.closed.Store(true)
	limit := min(backendenv.Timeout(), maxCloseTime)
	left := make(chan error, 1)
	go func() { left <- t.pool.leave(limit / 2) }()
	var err error
	select {
	case err = <-left:
	case <-time.After(limit):
		err = context.DeadlineExceeded
	}
	doing := fmt.Sprintf("log out of the token %q and close its sessions", t.info.label)
	if errors.Is(err, context.DeadlineExceeded) {
		return adviceOutOfTime.errorf("cannot %s: the PKCS#11 module does not answer", doing).
			WithHint("check the token; it may count this process as logged in until it is reset")
	}
	return explain(err, doing)
}

// leave logs out and closes the sessions, if the caller was the pool's last user. It first
// waits, for as long as patience, for the calls that are under way.
func (p *pool) leave(patience time.Duration) error {
	p.mu.Lock()
	p.users--
	last := p.users == 0
	p.mu.Unlock()
	if !last {
		return nil
	}

	p.closing.Lock()
	defer p.closing.Unlock()
	quiet, resume := p.pause(patience)
	defer resume()

	p.mu.Lock()
	p.closed = p.users == 0 // another may have joined meanwhile
	closed := p.closed
	p.mu.Unlock()
	if !closed {
		return nil
	}
	logoutErr := p.logOut(quiet)
	closeErr := p.closeIdleSessions()
	switch {
	case logoutErr != nil:
		return logoutErr
	case !quiet:
		return context.DeadlineExceeded
	default:
		return closeErr
	}
}

// pause keeps new calls from the pool until resume is called. quiet reports whether
// all earlier calls ended in time.
func (p *pool) pause(patience time.Duration) (quiet bool, resume func()) {
	held := 0
	resume = func() {
		for range held {
			<-p.busy
		}
	}
	timeUp := time.After(patience)
	for held < cap(p.busy) {
		select {
		case p.busy <- struct{}{}:
			held++
		case <-timeUp:
			return false, resume
		}
	}
	return true, resume
}

// logOut ends the login that this package made. quiet says that no call has a session.
func (p *pool) logOut(quiet bool) error {
	if !p.ownLogin.Swap(false) {
		return nil
	}
	id, ok := p.takeIdle()
	if !ok && quiet { // the login went with the last session
		return nil
	}
	if !ok {
		opened, err := p.module.openSession(p.slot)
		if err != nil {
			return err
		}
		id = opened
	}
	logoutErr := p.module.logout(id)
	closeErr := p.module.closeSession(id)
	for _, err := range []error{logoutErr, closeErr} {
		endedAlready := errors.Is(err, ckrNotLoggedIn) || adviceOn(err) == adviceGone
		if err != nil && !endedAlready {
			return err
		}
	}
	return nil
}
