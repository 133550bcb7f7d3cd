package redis

import (
	"errors"
	"strings"

	"github.com/keyturn/keyturn/fault"
)

var (
	errPolicyHidden = errors.New("the eviction policy is hidden")
	errReplica      = errors.New("the server is a replica")
)

// checkServer refuses a replica, and a server that may evict keys.
func (m *Memory) checkServer(answers replies, askedConfig bool) error {
	// Where INFO is hidden, a replica still shows itself by refusing the write.
	replication, _ := answers[roleCommand].ToString()
	if role := infoField(replication, "role"); role == "slave" || role == "replica" {
		return errReplica
	}
	policy, limit := answers.eviction(askedConfig)
	switch {
	case policy == "" && m.settings.evictionUnchecked:
		return nil
	case policy == "":
		return errPolicyHidden
	case policy == "noeviction" || limit == "0":
		return nil
	}
	hint := "set its maxmemory-policy to noeviction"
	if m.settings.topology != single {
		hint = "set maxmemory-policy to noeviction on every primary and every replica"
	}
	return fault.New(fault.Usage, "redis-evicts",
		"%s evicts keys (%s), so a replay could get through", m.settings.name(), policy).
		WithHint("%s", hint)
}

// eviction returns the server's maxmemory-policy and maxmemory. Each is empty if it is hidden.
func (r replies) eviction(askedConfig bool) (policy, limit string) {
	if askedConfig {
		config, _ := r[policyCommand].AsStrMap()
		return config["maxmemory-policy"], config["maxmemory"]
	}
	info, _ := r[policyCommand].ToString()
	return infoField(info, "maxmemory_policy"), infoField(info, "maxmemory")
}

// infoField returns one value of an answer to INFO, or "" if it is not there.
func infoField(info, name string) string {
	for line := range strings.Lines(info) {
		field, value, _ := strings.Cut(line, ":")
		if field == name {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// checkReplicas fails unless as many replicas hold the write as the URL asks for.
func (m *Memory) checkReplicas(answers replies) error {
	wanted := int64(m.settings.waitReplicas)
	if wanted == 0 {
		return nil
	}
	confirmed, err := answers[waitCommand].AsInt64()
	if err != nil || confirmed >= wanted {
		return err
	}
	return fault.New(fault.Network, "redis-not-replicated",
		"%s: %d replicas confirmed the write within %s, and wait_replicas asks for %d",
		m.settings.name(), confirmed, replicaTimeout, wanted).
		WithHint("bring the primary's replicas back, or lower wait_replicas in the URL")
}
