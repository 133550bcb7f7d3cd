package fsx

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/wait"
)

// LockDir waits until no other process or goroutine holds dir, or until ctx
// ends. The lock is advisory and not reentrant, leaves no file, and ends with
// the process. Calling unlock again does nothing.
func LockDir(ctx context.Context, dir string) (unlock func(), err error) {
	if dir == "" {
		return nil, EmptyPath()
	}
	release, err := pollLockDir(ctx, dir)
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

// pollLockDir tries for the lock, with growing pauses, until it has it or ctx ends.
func pollLockDir(ctx context.Context, dir string) (release func(), err error) {
	const longestPause = 32 * time.Millisecond
	pause := time.Millisecond
	for ctx.Err() == nil {
		release, err := tryLockDir(dir)
		if err != nil {
			return nil, err
		}
		if release != nil {
			return release, nil
		}
		wait.For(ctx, rand.N(pause))
		pause = min(2*pause, longestPause)
	}
	return nil, ctx.Err()
}
