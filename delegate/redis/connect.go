package redis

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/valkey-io/valkey-go"

	"github.com/keyturn/keyturn/fault"
)

const (
	// poolSize limits the connections to one server. Calls share one, except in a cluster
	// and with wait_replicas.
	poolSize   = 64
	bufferSize = 16 << 10

	// refreshInterval is how often the sentinels or the cluster are asked for the primaries.
	// A primary that falls silent gives no other sign that it has been replaced.
	refreshInterval = time.Second

	// connectTimeout leaves time to pass over a few silent sentinels or nodes.
	connectTimeout = 5 * timeout
)

func connect(ctx context.Context, s settings) (*Memory, error) {
	if s.topology == single {
		found, err := findTopology(ctx, s)
		if err != nil {
			return nil, s.explain(err)
		}
		s.topology = found
	}
	m, err := newMemory(ctx, s)
	if err != nil {
		return nil, s.explain(err)
	}
	return m, nil
}

// findTopology asks the server of a plain URL what it is.
func findTopology(ctx context.Context, s settings) (topology, error) {
	database := s.database
	s.database = 0 // Neither a sentinel nor a cluster lets another be selected.
	m, err := newMemory(ctx, s)
	if err != nil {
		return single, err
	}
	defer m.Close()
	return withinTimeout(ctx, func(ctx context.Context) (topology, error) {
		hello, err := m.client.Do(ctx, m.client.B().Hello().Protover(2).Build()).AsMap()
		if isRefusal(err) {
			return single, nil // Redis before version 6 has no HELLO.
		}
		if err != nil {
			return single, err
		}
		field := hello["mode"]
		mode, _ := field.ToString() // A server that names no mode is a single one.
		switch {
		case mode == "sentinel":
			return single, m.reachedSentinel(ctx)
		case mode == "cluster" && database != 0:
			return single, badURL("names a database, but reaches a cluster, which has only database 0").
				WithHint("take the number off its end")
		case mode == "cluster":
			return cluster, nil
		}
		return single, nil
	})
}

// reachedSentinel says which URL to write in place of a plain one that names a sentinel.
func (m *Memory) reachedSentinel(ctx context.Context) error {
	name := "MASTER"
	// If the sentinel does not list its masters, the hint keeps the placeholder.
	masters, _ := m.client.Do(ctx, m.client.B().Arbitrary("SENTINEL", "MASTERS").Build()).ToArray()
	if len(masters) == 1 {
		if master, err := masters[0].AsStrMap(); err == nil {
			name = master["name"]
		}
	}
	scheme := "redis"
	if m.settings.tls != nil {
		scheme = "rediss"
	}
	address := m.settings.addresses[0]
	return fault.New(fault.Usage, "redis-sentinel", "the server at %s is a sentinel, which stores nothing", address).
		WithHint("write %s+sentinel://[:PASSWORD@]%s/%s[?sentinel_password=PASSWORD], "+
			"and list the other sentinels after this one, with commas", scheme, address, name)
}

// newMemory makes a client. That cannot be interrupted, so one that comes too late is closed.
func newMemory(ctx context.Context, s settings) (*Memory, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	m := &Memory{settings: s, dialer: &dialer{}}
	done := make(chan error)
	go func() {
		var err error
		m.client, err = valkey.NewClient(clientOptions(s, m.dialer))
		if err != nil {
			m.dialer.closeAll()
		}
		select {
		case done <- err:
		case <-ctx.Done():
			if err == nil {
				_ = m.Close() // Close never fails.
			}
		}
	}()
	select {
	case err := <-done:
		if err != nil {
			return nil, s.explainUnknownMaster(err)
		}
		return m, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (s settings) explainUnknownMaster(err error) error {
	if !errors.Is(err, valkey.Nil) && !strings.Contains(err.Error(), "No such master") {
		return err
	}
	return fault.New(fault.Usage, "redis-sentinel",
		"the sentinels at %s watch no master named %q", strings.Join(s.addresses, ","), s.master).
		WithHint("the command SENTINEL MASTERS lists the names that a sentinel knows")
}

func clientOptions(s settings, d *dialer) valkey.ClientOption {
	options := valkey.ClientOption{
		InitAddress:         s.addresses,
		Username:            s.login.username,
		Password:            s.login.password,
		SelectDB:            s.database,
		TLSConfig:           s.tls,
		DialCtxFn:           d.dial,
		ForceSingleClient:   s.topology == single,
		ConnWriteTimeout:    timeout,
		BlockingPoolSize:    poolSize,
		BlockingPoolCleanup: time.Minute,
		ReadBufferEachConn:  bufferSize,
		WriteBufferEachConn: bufferSize,
		PipelineMultiplex:   -1, // one shared connection
		ClientSetInfo:       valkey.DisableClientSetInfo,
		AlwaysRESP2:         true,
		DisableCache:        true,
		DisableRetry:        true, // Only Memory.record knows how to repeat a write safely.
	}
	options.Dialer.Timeout = timeout
	options.ClusterOption.ShardsRefreshInterval = refreshInterval
	if s.topology == sentinel {
		options.Sentinel = valkey.SentinelOption{
			MasterSet:               s.master,
			Username:                s.sentinelLogin.username,
			Password:                s.sentinelLogin.password,
			TLSConfig:               s.tls,
			TopologyRefreshInterval: refreshInterval,
		}
		options.Sentinel.Dialer.Timeout = timeout
	}
	return options
}
