package testredis

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

// MasterName is the name by which sentinels know their primary.
const MasterName = "replays"

// StartReplica runs a replica of s, and waits until it confirms writes.
func (s *Server) StartReplica(options ...string) *Server {
	s.t.Helper()
	replica := Start(s.t, append([]string{"--replicaof", "127.0.0.1", s.Port}, options...)...)
	s.AwaitReplica(replica)
	return replica
}

// AwaitReplica waits until the replica holds all that s has taken so far.
func (s *Server) AwaitReplica(replica *Server) {
	s.t.Helper()
	Await(s.t, "the replica is linked", func() bool { return replica.info("master_link_status") == "up" })
	// A new replica is sent nothing for up to a second. A script's PUBLISH gives it something to catch up with.
	s.Do("EVAL", "return redis.call('PUBLISH', 'test', 'hello')", "0")
	wanted, _ := strconv.Atoi(s.info("master_repl_offset"))
	Await(s.t, "the replica has caught up", func() bool {
		offset, err := strconv.Atoi(replica.info("slave_repl_offset"))
		return err == nil && offset >= wanted
	})
}

// info returns a field of INFO replication.
func (s *Server) info(name string) string {
	_, rest, _ := strings.Cut(s.Do("INFO", "replication"), "\n"+name+":")
	value, _, _ := strings.Cut(rest, "\n")
	return strings.TrimSpace(value)
}

// IsPrimary reports whether the server runs, and is no replica.
func (s *Server) IsPrimary() bool { return s.info("role") == "master" }

// StartSentinels runs sentinels that watch s, and waits until they know each other and
// all its replicas. They have the same password as the servers.
func (s *Server) StartSentinels(count int) []*Server {
	s.t.Helper()
	var sentinels []*Server
	for range count {
		sentinel := newServer(s.t)
		lines := []string{
			"bind 127.0.0.1",
			"port " + sentinel.Port,
			"requirepass " + Password,
			fmt.Sprintf("sentinel monitor %s 127.0.0.1 %s %d", MasterName, s.Port, count/2+1),
			fmt.Sprintf("sentinel auth-pass %s %s", MasterName, Password),
			fmt.Sprintf("sentinel down-after-milliseconds %s 2000", MasterName),
			fmt.Sprintf("sentinel failover-timeout %s 3000", MasterName),
		}
		config := filepath.Join(sentinel.dir, "sentinel.conf")
		if err := os.WriteFile(config, []byte(strings.Join(lines, "\n")+"\n"), 0o600); err != nil {
			s.t.Fatal(err)
		}
		sentinel.command = []string{testenv.Program(s.t, "redis-sentinel"), config}
		sentinel.Restart()
		sentinels = append(sentinels, sentinel)
	}
	known := fmt.Sprintf("slaves=%s,sentinels=%d", s.info("connected_slaves"), count)
	for _, sentinel := range sentinels {
		Await(s.t, "the sentinels know every server", func() bool {
			return strings.Contains(sentinel.Do("INFO", "sentinel"), known)
		})
	}
	return sentinels
}

// Addresses lists the servers' addresses, with commas between them.
func Addresses(servers ...*Server) string {
	var addresses []string
	for _, s := range servers {
		addresses = append(addresses, s.Address)
	}
	return strings.Join(addresses, ",")
}

// StartCluster runs a cluster of three primaries, which share the slots evenly and in order.
func StartCluster(t testing.TB, options ...string) []*Server {
	t.Helper()
	const slots, count = 16384, 3
	var nodes []*Server
	for i := range count {
		node := startNode(t, nodes, options)
		node.Do("CLUSTER", "ADDSLOTSRANGE", strconv.Itoa(i*slots/count), strconv.Itoa((i+1)*slots/count-1))
		nodes = append(nodes, node)
	}
	for _, node := range nodes {
		Await(t, "the cluster is up", func() bool {
			info := node.Do("CLUSTER", "INFO")
			return strings.Contains(info, "cluster_state:ok") && strings.Contains(info, "cluster_slots_ok:16384")
		})
	}
	return nodes
}

// startNode runs a node of a cluster, and introduces it to the others.
func startNode(t testing.TB, others []*Server, options []string) *Server {
	t.Helper()
	busPort := FreePort(t)
	node := Start(t, slices.Concat(options, []string{
		"--cluster-enabled", "yes", "--cluster-port", busPort, "--cluster-node-timeout", "2000",
		"--cluster-replica-validity-factor", "0",
	})...)
	node.Do("CLUSTER", "SET-CONFIG-EPOCH", strconv.Itoa(len(others)+1))
	for _, other := range others {
		other.Do("CLUSTER", "MEET", "127.0.0.1", node.Port, busPort)
	}
	return node
}

// StartClusterReplica adds a replica of s to the cluster of the given nodes.
func (s *Server) StartClusterReplica(nodes []*Server, options ...string) *Server {
	s.t.Helper()
	replica := startNode(s.t, nodes, options)
	id := s.Do("CLUSTER", "MYID")
	Await(s.t, "the replica knows its primary", func() bool { return replica.Do("CLUSTER", "REPLICATE", id) == "OK" })
	s.AwaitReplica(replica)
	for _, node := range nodes {
		Await(s.t, "every node knows the replica", func() bool {
			return strings.Contains(node.Do("CLUSTER", "REPLICAS", id), replica.Address)
		})
	}
	return replica
}
