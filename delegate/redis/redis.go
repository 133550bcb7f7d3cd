// Package redis keeps the memory of accepted requests in Redis, so that several
// instances of a service refuse each other's replays. It works with a single
// server, with Sentinel and with a cluster.
//
// The server must not forget early. Set its maxmemory-policy to noeviction: that is
// checked with every request. A failover forgets what had not reached the replica,
// and a restart forgets what was not on disk. A forgotten request can be replayed
// once, for ten minutes at most after it was accepted.
package redis

import (
	"context"
	"encoding/hex"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/valkey-io/valkey-go"
)

const (
	// timeout limits a call of Remember or Ready, with all its retries, and each step of Open.
	timeout   = 2 * time.Second
	keyPrefix = "keyturn:replay:v1:"

	// clockMargin keeps each id longer, for instances whose clocks differ.
	clockMargin = 5 * time.Minute

	// probeLifetime is how long the key that Ready writes is kept.
	probeLifetime = 10 * time.Second
)

// A Memory is a delegate.ReplayMemory in Redis. While a request cannot be recorded
// safely, each call fails within two seconds. It works again by itself after a restart
// of Redis or a failover.
type Memory struct {
	settings settings
	client   valkey.Client
	dialer   *dialer

	// askConfig is set while the server shows its eviction policy through CONFIG and not INFO.
	askConfig atomic.Bool
}

// Open connects to Redis at a URL of one of these forms:
//
//	redis://[[USER]:PASSWORD@]HOST[:PORT][/DB]
//	redis+sentinel://[[USER]:PASSWORD@]HOST[:PORT],HOST[:PORT]/MASTER[/DB]
//	redis+cluster://[[USER]:PASSWORD@]HOST[:PORT],HOST[:PORT]
//
// A scheme that begins with rediss asks for TLS. The first form may name a node of a
// cluster. The URL takes these parameters:
//
//   - wait_replicas=N accepts a request only once N replicas hold it.
//   - eviction=unchecked trusts a server that does not show its eviction policy.
//   - ca_file=PATH names the certificates to trust for TLS.
//   - sentinel_username and sentinel_password log in to the sentinels.
//
// Open refuses a replica, a server that may evict keys, and a server that does not
// say whether it does. No error holds a password.
func Open(ctx context.Context, address string) (*Memory, error) {
	s, err := parseURL(address)
	if err != nil {
		return nil, err
	}
	m, err := connect(ctx, s)
	if err != nil {
		return nil, err
	}
	// A server that takes no writes for the moment is set up rightly, and may recover.
	if err := m.probe(ctx); err != nil && !isWritePaused(err) {
		return nil, errors.Join(m.settings.explain(err), m.Close())
	}
	return m, nil
}

// Remember implements delegate.ReplayMemory.
func (m *Memory) Remember(ctx context.Context, id [32]byte, until, now time.Time) (bool, error) {
	e := entry{key: keyPrefix + hex.EncodeToString(id[:]), lifetime: until.Sub(now) + clockMargin}
	fresh, err := withinTimeout(ctx, func(ctx context.Context) (bool, error) {
		return m.record(ctx, e)
	})
	if err != nil {
		return false, m.settings.explain(err)
	}
	return fresh, nil
}

// Ready reports whether a request could be recorded safely now. It writes a short-lived
// key to every primary, with all the checks that a request gets.
func (m *Memory) Ready(ctx context.Context) error {
	if err := m.probe(ctx); err != nil {
		return m.settings.explain(err)
	}
	return nil
}

// probe writes to every primary. It returns the failure that matters most.
func (m *Memory) probe(ctx context.Context) error {
	failures, err := withinTimeout(ctx, func(ctx context.Context) ([]error, error) {
		keys, err := m.probeKeys(ctx)
		if err != nil {
			return nil, err
		}
		failures := make([]error, len(keys))
		var group sync.WaitGroup
		for i, key := range keys {
			group.Go(func() {
				_, failures[i] = m.record(ctx, entry{key: key, lifetime: probeLifetime, overwrite: true})
			})
		}
		group.Wait()
		return failures, nil
	})
	if err != nil {
		return err
	}
	var paused error
	for _, failure := range failures {
		if isWritePaused(failure) {
			paused = failure
		} else if failure != nil {
			return failure
		}
	}
	return paused
}

// Close ends the connections.
func (m *Memory) Close() error {
	m.dialer.closeAll() // This comes first, so that the client does not wait for a silent server.
	m.client.Close()
	return nil
}

// withinTimeout returns what f returns, unless the time limit or ctx ends first. The client
// has waits that heed no context, such as for a connection that another call is making.
func withinTimeout[T any](ctx context.Context, f func(context.Context) (T, error)) (T, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	type outcome struct {
		value T
		err   error
	}
	done := make(chan outcome, 1)
	go func() {
		value, err := f(ctx)
		done <- outcome{value, err}
	}()
	select {
	case result := <-done:
		return result.value, result.err
	case <-ctx.Done():
		var zero T
		return zero, ctx.Err()
	}
}
