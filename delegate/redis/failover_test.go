package redis_test

import (
	"context"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/delegate/redis"
	"github.com/keyturn/keyturn/internal/testing/testredis"
)

// A load sends new requests from several goroutines, and keeps those that were accepted.
type load struct {
	t      *testing.T
	memory *redis.Memory
	stop   func()
	failed atomic.Int64

	mu       sync.Mutex
	accepted [][32]byte
}

func startLoad(t *testing.T, m *redis.Memory) *load {
	ctx, cancel := context.WithCancel(t.Context())
	var group sync.WaitGroup
	l := &load{t: t, memory: m}
	l.stop = func() {
		cancel()
		group.Wait()
	}
	t.Cleanup(l.stop)
	for range 8 {
		group.Go(func() {
			pace := time.NewTicker(8 * time.Millisecond)
			defer pace.Stop()
			for ; ctx.Err() == nil; <-pace.C {
				l.send()
			}
		})
	}
	l.awaitMore(500)
	return l
}

func (l *load) send() {
	id := newID()
	fresh, err := remember(l.t, l.memory, id)
	switch {
	case err != nil:
		l.failed.Add(1)
	case !fresh:
		l.t.Error("a new request was called a replay")
	default:
		l.mu.Lock()
		defer l.mu.Unlock()
		l.accepted = append(l.accepted, id)
	}
}

func (l *load) count() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.accepted)
}

func (l *load) awaitMore(more int) {
	wanted := l.count() + more
	testredis.Await(l.t, "more requests are accepted", func() bool { return l.count() >= wanted })
}

// forgotten stops the load, replays to m all that it accepted, and returns how many got through.
func (l *load) forgotten(m *redis.Memory) int {
	l.stop()
	forgotten := 0
	for _, id := range l.accepted {
		testredis.Await(l.t, "a replay is judged", func() bool {
			fresh, err := remember(l.t, m, id)
			if fresh {
				forgotten++
			}
			return err == nil
		})
	}
	l.t.Logf("%d accepted, %d failed, %d forgotten", len(l.accepted), l.failed.Load(), forgotten)
	return forgotten
}

// failOver kills a primary, and waits until its replica has taken over and the memory uses it.
func failOver(t *testing.T, m *redis.Memory, primary, replica *testredis.Server) {
	start := time.Now()
	primary.Stop()
	testredis.Await(t, "the replica takes over", replica.IsPrimary)
	promoted := time.Since(start)
	awaitReady(t, m)
	t.Logf("promoted after %v, ready after %v", promoted, time.Since(start))
}

func TestSentinelFailoverUnderLoad(t *testing.T) {
	t.Parallel()
	primary := testredis.Start(t)
	replica := primary.StartReplica("--maxmemory", "50mb")
	sentinels := primary.StartSentinels(3)
	dead := "127.0.0.1:" + testredis.FreePort(t)
	user := grantDocumentedRights(t, primary, replica)
	hosts := "redis+sentinel://" + user + dead + "," + testredis.Addresses(sentinels...)
	sentinelLogin := "?sentinel_password=" + testredis.Password

	wantHint(t, refused(t, sentinels[0].URL()+"/1", "redis-sentinel"), sentinels[0].Address+"/"+testredis.MasterName)
	refused(t, hosts+"/other"+sentinelLogin, "redis-sentinel")
	wantHint(t, refused(t, hosts+"/"+testredis.MasterName, "redis-failed"), "sentinel_password")

	url := hosts + "/" + testredis.MasterName + "/1" + sentinelLogin
	m := open(t, url)
	l := startLoad(t, m)
	waiting := startLoad(t, open(t, url+"&wait_replicas=1"))
	replicated := l.count()
	primary.AwaitReplica(replica)
	failOver(t, m, primary, replica)
	l.awaitMore(500)
	if forgotten := l.forgotten(m); forgotten > l.count()-500-replicated {
		t.Errorf("%d requests were forgotten, among them some that the replica held", forgotten)
	}
	if forgotten := waiting.forgotten(m); forgotten > 0 {
		t.Errorf("%d requests were forgotten in spite of wait_replicas", forgotten)
	}

	replica.Do("CONFIG", "SET", "maxmemory-policy", "allkeys-lru")
	refusesRequests(t, m, "redis-evicts")
}

func TestClusterFailoverUnderLoad(t *testing.T) {
	t.Parallel()
	nodes := testredis.StartCluster(t)
	replica := nodes[0].StartClusterReplica(nodes)
	user := grantDocumentedRights(t, append(nodes, replica)...)
	m := open(t, "redis+cluster://"+user+testredis.Addresses(nodes[0]))
	l := startLoad(t, m)
	replicated := l.count()
	nodes[0].AwaitReplica(replica)
	failOver(t, m, nodes[0], replica)
	l.awaitMore(500)
	if forgotten := l.forgotten(m); forgotten > l.count()-500-replicated {
		t.Errorf("%d requests were forgotten, among them some that the replica held", forgotten)
	}
	open(t, "redis+cluster://"+user+testredis.Addresses(nodes...)) // One of these is dead.
}

// The replica is cut off before the primary dies, which is the worst case for a failover.
func TestWaitReplicasLosesNothingToALaggingReplica(t *testing.T) {
	t.Parallel()
	for _, parameters := range []string{"", "?wait_replicas=1"} {
		primary := testredis.Start(t)
		replica := primary.StartReplica()
		endpoint := startRelay(t, primary)
		l := startLoad(t, open(t, endpoint.url()+parameters))
		replica.Do("REPLICAOF", "NO", "ONE")
		if parameters == "" {
			l.awaitMore(500)
		} else {
			testredis.Await(t, "requests are refused", func() bool { return l.failed.Load() > 0 })
		}
		l.stop()
		primary.Stop()
		endpoint.target.Store(replica)
		replica.StartReplica()
		if forgotten := l.forgotten(l.memory); (forgotten == 0) != (parameters != "") {
			t.Errorf("%q: %d requests were forgotten", parameters, forgotten)
		}
	}
}

func TestCluster(t *testing.T) {
	t.Parallel()
	nodes := testredis.StartCluster(t, "--maxmemory", "50mb")
	url := "redis://" + grantDocumentedRights(t, nodes...) + nodes[0].Address
	m := open(t, url)
	refused(t, url+"/1", "bad-redis-url")
	refusesRequests(t, open(t, url+"?wait_replicas=1"), "redis-not-replicated")

	t.Run("every primary is checked", func(t *testing.T) {
		for _, node := range nodes {
			node.Do("CONFIG", "SET", "maxmemory-policy", "allkeys-lru")
			refused(t, url, "redis-evicts")
			wantCode(t, m.Ready(t.Context()), "redis-evicts")
			node.Do("CONFIG", "SET", "maxmemory-policy", "noeviction")
		}
	})

	t.Run("a slot moves", func(t *testing.T) {
		// The first node holds the slot of the key, and the second is to take it.
		id := newID()
		for nodes[0].Do("EXISTS", keyOf(id)) != "0" {
			id = newID()
		}
		slot := nodes[0].Do("CLUSTER", "KEYSLOT", keyOf(id))
		source, target := nodes[0], nodes[1]
		target.Do("CLUSTER", "SETSLOT", slot, "IMPORTING", source.Do("CLUSTER", "MYID"))
		source.Do("CLUSTER", "SETSLOT", slot, "MIGRATING", target.Do("CLUSTER", "MYID"))
		if answer := source.Do("EXISTS", keyOf(id)); !strings.HasPrefix(answer, "ASK") {
			t.Fatal(answer)
		}
		if fresh, err := remember(t, m, id); !fresh {
			t.Fatal(err)
		}
		isReplay := func() {
			if fresh, err := remember(t, m, id); fresh || err != nil {
				t.Errorf("got %v and %v", fresh, err)
			}
		}
		isReplay()

		// The policy that counts is that of the node to which the request is sent on.
		target.Do("CONFIG", "SET", "maxmemory-policy", "allkeys-lru")
		_, err := remember(t, m, id)
		wantCode(t, err, "redis-evicts")
		target.Do("CONFIG", "SET", "maxmemory-policy", "noeviction")

		for _, node := range []*testredis.Server{target, source} {
			node.Do("CLUSTER", "SETSLOT", slot, "NODE", target.Do("CLUSTER", "MYID"))
		}
		isReplay()
	})
}

func TestASingleServerIsNotTakenForAClusterOrASentinel(t *testing.T) {
	t.Parallel()
	server := testredis.Start(t)
	wantHint(t, refused(t, "redis+cluster://"+login+server.Address, "redis-failed"), "redis://")
	url := "redis+sentinel://" + server.Address + "/main?sentinel_password=" + testredis.Password
	wantHint(t, refused(t, url, "redis-failed"), "redis://")
}
