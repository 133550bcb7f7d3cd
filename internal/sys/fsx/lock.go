package fsx

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/keyturn/keyturn/fault"
)

// LockDir waits until no other process or goroutine holds dir, or until ctx
// ends. The lock is advisory and not reentrant, leaves no file, and ends with
// the process. Calling unlock again does nothing.
func LockDir(ctx context.Context, dir string) (unlock func(), err error) {
	if dir == "" {
		return nil, EmptyPath()
	}
	var release func()
	err = retry(ctx, func() (done bool, err error) {
		release, err = tryLock(dir)
		return release != nil, err
	})
	if err != nil {
		e := fault.New(fault.Signing, "lock-failed", "cannot lock the folder: %w", cause(err)).At(dir, 0)
		if ctx.Err() != nil {
			e = e.WithHint("if another keyturn is working there, run the command again when it has finished")
		}
		return nil, e
	}
	RemoveLeftovers(dir)
	return sync.OnceFunc(release), nil
}

// retry calls try, with growing pauses, until it is done, fails or ctx ends.
func retry(ctx context.Context, try func() (done bool, err error)) error {
	for pause := time.Millisecond; ctx.Err() == nil; pause = min(2*pause, 32*time.Millisecond) {
		if done, err := try(); done || err != nil {
			return err
		}
		select {
		case <-ctx.Done():
		case <-time.After(rand.N(pause)):
		}
	}
	return ctx.Err()
}
