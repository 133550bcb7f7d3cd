package redis_test

import (
	"context"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/keyturn/keyturn/internal/testing/testenv"
	"github.com/keyturn/keyturn/internal/testing/testredis"
)

func keyOf(id [32]byte) string { return "keyturn:replay:v1:" + hex.EncodeToString(id[:]) }

func TestEvictionIsSeenHoweverTheServerShowsIt(t *testing.T) {
	t.Parallel()
	for name, hidden := range map[string][]string{"both": nil, "INFO": hideConfig, "CONFIG": hideInfo} {
		t.Run(name, func(t *testing.T) {
			server := testredis.Start(t, hidden...)
			m := open(t, server.URL())
			acceptsOnce(t, m)

			server.Restart(slices.Concat(hidden, evicting)...)
			refused(t, server.URL(), "redis-evicts")
			refusesRequests(t, m, "redis-evicts")

			// Without a limit, no policy evicts anything.
			server.Restart(append([]string{"--maxmemory-policy", "volatile-lru"}, hidden...)...)
			acceptsOnce(t, m)
		})
	}
}

func TestAHiddenPolicyNeedsTheOperatorsWord(t *testing.T) {
	t.Parallel()
	server := testredis.Start(t, slices.Concat(hideConfig, hideInfo)...)
	wantHint(t, refused(t, server.URL(), "redis-eviction-unknown"), "eviction=unchecked")
	m := open(t, server.URL()+"?eviction=unchecked")
	acceptsOnce(t, m)

	// The word does not outweigh what the server does show.
	server.Restart(evicting...)
	refusesRequests(t, m, "redis-evicts")
}

func TestAChangeOfPolicyStopsTheNextRequest(t *testing.T) {
	t.Parallel()
	server := testredis.Start(t, "--maxmemory", "50mb")
	m := open(t, server.URL())
	server.Do("CONFIG", "SET", "maxmemory-policy", "volatile-ttl")
	refusesRequests(t, m, "redis-evicts")
	server.Do("CONFIG", "SET", "maxmemory-policy", "noeviction")
	acceptsOnce(t, m)
}

func TestAFullServerRefusesRequestsUntilThereIsRoom(t *testing.T) {
	t.Parallel()
	server := testredis.Start(t, "--maxmemory", "1")
	m := open(t, server.URL())
	refusesRequests(t, m, "redis-failed")
	wantHint(t, wantCode(t, m.Ready(t.Context()), "redis-failed"), "maxmemory")
	server.Do("CONFIG", "SET", "maxmemory-policy", "volatile-lru")
	refused(t, server.URL(), "redis-evicts")
	server.Do("CONFIG", "SET", "maxmemory", "0")
	acceptsOnce(t, m)
}

func TestAReplicaIsRefusedAtTheStart(t *testing.T) {
	t.Parallel()
	primary := testredis.Start(t)
	for _, options := range [][]string{nil, hideInfo, {"--replica-read-only", "no"}} {
		replica := testredis.Start(t, append([]string{"--replicaof", "127.0.0.1", primary.Port}, options...)...)
		refused(t, replica.URL(), "redis-replica")
	}
}

func TestTheFirstRequestAfterARestartIsAccepted(t *testing.T) {
	t.Parallel()
	server := testredis.Start(t)
	m := open(t, server.URL())
	server.Restart()
	acceptsOnce(t, m)
	server.Stop()
	refusesRequests(t, m, "redis-failed")
	server.Restart()
	acceptsOnce(t, m)
}

func TestARestartForgetsOnlyWithoutPersistence(t *testing.T) {
	t.Parallel()
	for appendOnly, wantForgotten := range map[string]bool{"yes": false, "no": true} {
		server := testredis.Start(t, "--appendonly", appendOnly, "--appendfsync", "always")
		m := open(t, server.URL())
		id := newID()
		if fresh, err := remember(t, m, id); !fresh {
			t.Fatal(err)
		}
		server.Restart("--appendonly", appendOnly, "--appendfsync", "always")
		awaitReady(t, m)
		if forgotten, err := remember(t, m, id); err != nil || forgotten != wantForgotten {
			t.Errorf("appendonly %s: got %v and %v", appendOnly, forgotten, err)
		}
	}
}

// A hosted service moves its primary's name at a failover, and leaves old connections open.
func TestAnAddressThatMovesToANewPrimaryIsFollowed(t *testing.T) {
	t.Parallel()
	old := testredis.Start(t)
	next := old.StartReplica()
	endpoint := startRelay(t, old)
	m := open(t, endpoint.url())
	next.Do("REPLICAOF", "NO", "ONE")
	old.Do("REPLICAOF", "127.0.0.1", next.Port)
	refusesRequests(t, m, "redis-replica")
	endpoint.target.Store(next)
	acceptsOnce(t, m)
}

func TestALostAnswerNeitherRefusesARequestNorAdmitsAReplay(t *testing.T) {
	t.Parallel()
	server := testredis.Start(t)
	server.StartReplica()
	for _, parameters := range []string{"", "?wait_replicas=1"} {
		network := startRelay(t, server)
		m := open(t, network.url()+parameters)
		id := newID()
		for _, want := range []bool{true, false} {
			network.loseAnswer.Store(true)
			if fresh, err := remember(t, m, id); err != nil || fresh != want {
				t.Errorf("%q: got %v and %v, want %v", parameters, fresh, err, want)
			}
			if network.loseAnswer.Load() {
				t.Error("no answer was lost")
			}
		}
	}
}

func TestASilentServerFailsEachCall(t *testing.T) {
	t.Parallel()
	network := startRelay(t, testredis.Start(t))
	m := open(t, network.url())
	network.silent.Store(true)
	var group sync.WaitGroup
	group.Go(func() {
		if m.Ready(t.Context()) == nil {
			t.Error("it is ready")
		}
	})
	group.Go(func() {
		if fresh, err := remember(t, m, newID()); fresh || err == nil {
			t.Errorf("got %v and %v", fresh, err)
		}
	})
	refused(t, network.url(), "redis-failed")
	group.Wait()

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := m.Ready(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	network.silent.Store(false)
	awaitReady(t, m)
}

func TestOneOfManyCopiesIsAccepted(t *testing.T) {
	t.Parallel()
	server := testredis.Start(t)
	id := newID()
	var accepted atomic.Int32
	var group sync.WaitGroup
	for range 4 {
		m := open(t, server.URL())
		for range 8 {
			group.Go(func() {
				if fresh, _ := remember(t, m, id); fresh {
					accepted.Add(1)
				}
			})
		}
	}
	group.Wait()
	if accepted.Load() != 1 {
		t.Errorf("%d copies were accepted", accepted.Load())
	}
}

// Earlier releases store an empty value, and may share the server.
func TestAnEntryOfAnEarlierReleaseIsAReplay(t *testing.T) {
	t.Parallel()
	server := testredis.Start(t)
	network := startRelay(t, server)
	m := open(t, network.url()+"/3?pool_size=5")
	id := newID()
	server.Do("-n", "3", "SET", keyOf(id), "")
	for _, loseAnswer := range []bool{false, true} {
		network.loseAnswer.Store(loseAnswer)
		if fresh, err := remember(t, m, id); fresh || err != nil {
			t.Errorf("got %v and %v", fresh, err)
		}
	}
}

func TestWaitReplicasRefusesWhatNoReplicaHolds(t *testing.T) {
	t.Parallel()
	primary := testredis.Start(t)
	replica := primary.StartReplica()
	m := open(t, primary.URL()+"?wait_replicas=1")
	acceptsOnce(t, m)
	replica.Stop()
	refusesRequests(t, m, "redis-not-replicated")
}

func TestAFailedLoginIsExplainedWithoutThePassword(t *testing.T) {
	t.Parallel()
	server := testredis.Start(t)
	wantHint(t, refused(t, "redis://"+server.Address, "redis-failed"), "password")
	wantHint(t, refused(t, "redis://nobody"+login+server.Address, "redis-failed"), "password")
	server.Restart("--rename-command", "AUTH", "")
	refused(t, server.URL(), "redis-failed")
}

// grantDocumentedRights makes the user that the manual describes, and returns its login.
func grantDocumentedRights(t *testing.T, servers ...*testredis.Server) string {
	page, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", "redis.md"))
	if err != nil {
		t.Fatal(err)
	}
	_, rest, _ := strings.Cut(string(page), "ACL SETUSER ")
	rule, _, _ := strings.Cut(rest, "\n")
	rule = strings.Replace(rule, "PASSWORD", testredis.Password, 1)
	for _, server := range servers {
		if answer := server.Do(strings.Fields("ACL SETUSER " + rule)...); answer != "OK" {
			t.Fatal(answer)
		}
	}
	return "keyturn" + login
}

func TestTheDocumentedRightsSuffice(t *testing.T) {
	t.Parallel()
	server := testredis.Start(t)
	server.StartReplica()
	network := startRelay(t, server)
	url := "redis://" + grantDocumentedRights(t, server) + network.address + "/2?wait_replicas=1"
	m := open(t, url)
	network.loseAnswer.Store(true)
	acceptsOnce(t, m)
	server.Do("ACL", "SETUSER", "keyturn", "-info")
	refusesRequests(t, m, "redis-eviction-unknown")
	server.Do("ACL", "SETUSER", "keyturn", "-set")
	wantHint(t, refused(t, url, "redis-failed"), "+set")
}

func TestTLS(t *testing.T) {
	t.Parallel()
	donor := httptest.NewTLSServer(nil)
	donor.Close()
	der, err := x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	write := func(kind string, der []byte) string {
		path := filepath.Join(t.TempDir(), "file.pem")
		if err := os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	certificate := write("CERTIFICATE", donor.Certificate().Raw)
	key := write("PRIVATE KEY", der)
	port := testredis.FreePort(t)
	server := testredis.Start(t,
		"--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no")
	server.Do("PING") // By its answer, the server listens on both ports.
	url := "rediss://" + login + "127.0.0.1:" + port
	wantHint(t, refused(t, url, "redis-failed"), "ca_file")
	refused(t, url+"?ca_file="+key, "bad-redis-url")
	acceptsOnce(t, open(t, url+"?ca_file="+certificate))
}

func BenchmarkRemember(b *testing.B) {
	primary := testredis.Start(b)
	primary.StartReplica()
	for name, parameters := range map[string]string{"plain": "", "wait": "?wait_replicas=1"} {
		b.Run(name, func(b *testing.B) {
			m := open(b, primary.URL()+parameters)
			b.SetParallelism(16)
			b.ResetTimer()
			b.RunParallel(func(pb *testing.PB) {
				for pb.Next() {
					if fresh, err := remember(b, m, newID()); !fresh {
						b.Error(err)
					}
				}
			})
		})
	}
}
