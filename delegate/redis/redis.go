// Package redis keeps the memory of accepted requests in Redis, so that several
// instances of a service refuse each other's replays.
//
// The server must not forget early: set its maxmemory-policy to noeviction, and
// have it persist if a restart must not reopen the last ten minutes.
package redis

import (
	"context"
	"encoding/hex"
	"errors"
	"net/url"
	"strings"
	"time"

	redigo "github.com/gomodule/redigo/redis"

	"github.com/keyturn/keyturn/fault"
)

const (
	timeout     = 2 * time.Second
	connections = 64
	keyPrefix   = "keyturn:replay:v1:"

	// clockMargin keeps each id longer, for instances whose clocks differ.
	clockMargin = 5 * time.Minute
)

// A Memory is a delegate.ReplayMemory in one Redis database. While the server is
// down every call fails, within seconds; it works again once the server is back.
type Memory struct {
	pool *redigo.Pool
	host string
}

// Open connects to the server at a redis:// or rediss:// URL. It refuses a server
// that is set to evict keys, if the server lets it see that setting. No error
// holds the password.
func Open(ctx context.Context, address string) (*Memory, error) {
	u, err := url.Parse(address)
	if err != nil || !isRedisURL(u) {
		return nil, fault.New(fault.Usage, "bad-redis-url",
			"the address of Redis is not of the form redis://[:PASSWORD@]HOST:PORT[/DB]")
	}
	m := &Memory{host: u.Host, pool: newPool(address)}
	if err := m.checkServer(ctx); err != nil {
		return nil, errors.Join(err, m.Close())
	}
	return m, nil
}

func isRedisURL(u *url.URL) bool {
	if u.Scheme != "redis" && u.Scheme != "rediss" {
		return false
	}
	return u.Host != "" && strings.Trim(u.Path, "/0123456789") == ""
}

func newPool(address string) *redigo.Pool {
	dial := func(ctx context.Context) (redigo.Conn, error) {
		return redigo.DialURLContext(ctx, address,
			redigo.DialConnectTimeout(timeout),
			redigo.DialReadTimeout(timeout),
			redigo.DialWriteTimeout(timeout))
	}
	return &redigo.Pool{
		DialContext: dial,
		MaxIdle:     connections,
		MaxActive:   connections,
		Wait:        true,
		IdleTimeout: time.Minute,
	}
}

// checkServer checks that the server answers, and does not evict keys.
func (m *Memory) checkServer(ctx context.Context) error {
	conn, err := m.conn(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	if _, err := conn.Do("PING"); err != nil {
		return m.failed(err)
	}
	// Hosted servers often hide their settings, and are then trusted.
	settings, _ := redigo.StringMap(conn.Do("CONFIG", "GET", "maxmemory*"))
	policy := settings["maxmemory-policy"]
	if policy != "" && policy != "noeviction" && settings["maxmemory"] != "0" {
		return fault.New(fault.Usage, "redis-evicts",
			"Redis at %s evicts keys (%s), so a replay could get through", m.host, policy).
			WithHint("set its maxmemory-policy to noeviction")
	}
	return nil
}

func (m *Memory) conn(ctx context.Context) (redigo.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	conn, err := m.pool.GetContext(ctx)
	if err != nil {
		return nil, m.failed(err)
	}
	return conn, nil
}

func (m *Memory) failed(err error) error {
	return fault.New(fault.Network, "redis-failed", "Redis at %s: %w", m.host, err)
}

// Remember implements delegate.ReplayMemory.
func (m *Memory) Remember(ctx context.Context, id [32]byte, until, now time.Time) (bool, error) {
	conn, err := m.conn(ctx)
	if err != nil {
		return false, err
	}
	defer conn.Close()
	name := keyPrefix + hex.EncodeToString(id[:])
	lifetime := until.Sub(now) + clockMargin
	_, err = redigo.String(conn.Do("SET", name, "", "NX", "PX", lifetime.Milliseconds()))
	if errors.Is(err, redigo.ErrNil) {
		return false, nil // With NX, a nil answer means that the key was already there.
	}
	if err != nil {
		return false, m.failed(err)
	}
	return true, nil
}

// Close ends the connections.
func (m *Memory) Close() error { return m.pool.Close() }
