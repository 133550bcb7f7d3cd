package redis

import (
	"context"
	"errors"
	"strconv"

	"github.com/valkey-io/valkey-go"
)

const (
	probePrefix  = keyPrefix + "probe:"
	clusterSlots = 16384
)

var errSlotsUnserved = errors.New("some of the cluster's slots have no primary")

// send sends commands over one connection: to the given node of a cluster if the client
// knows it, and otherwise to the primary that holds their key.
func (m *Memory) send(ctx context.Context, node string, commands []valkey.Completed) []valkey.ValkeyResult {
	if m.settings.topology != cluster {
		return m.client.DoMulti(ctx, commands...)
	}
	if node != "" {
		if client, known := m.client.Nodes()[node]; known {
			return client.DoMulti(ctx, commands...)
		}
	}
	// The cluster's own DoMulti would follow a redirection with the write alone, and leave
	// INFO and WAIT to be answered by the wrong node.
	client, release := m.client.Dedicate()
	defer release()
	return client.DoMulti(ctx, commands...)
}

// redirection returns the node to which an error sends the client, or "".
func redirection(err error) (node string, asking bool) {
	refusal, ok := errors.AsType[*valkey.ValkeyError](err)
	if !ok {
		return "", false
	}
	if node, moved := refusal.IsMoved(); moved {
		return node, false
	}
	return refusal.IsAsk()
}

// probeKeys returns a key for each primary.
func (m *Memory) probeKeys(ctx context.Context) ([]string, error) {
	if m.settings.topology != cluster {
		return []string{probePrefix + "0"}, nil
	}
	ranges, err := m.slotRanges(ctx)
	if err != nil {
		return nil, err
	}
	primaryOfSlot := make([]string, clusterSlots)
	unprobed := map[string]bool{}
	for _, r := range ranges {
		for slot := max(r.first, 0); slot <= min(r.last, clusterSlots-1); slot++ {
			primaryOfSlot[slot] = r.primary
			unprobed[r.primary] = true
		}
	}
	for _, primary := range primaryOfSlot {
		if primary == "" {
			return nil, errSlotsUnserved
		}
	}
	var keys []string
	for n := 0; len(unprobed) > 0; n++ {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		key := probePrefix + strconv.Itoa(n)
		command := m.client.B().Get().Key(key).Build()
		if primary := primaryOfSlot[command.Slot()]; unprobed[primary] {
			delete(unprobed, primary)
			keys = append(keys, key)
		}
	}
	return keys, nil
}

type slotRange struct {
	first   int64
	last    int64
	primary string // the node's id
}

// slotRanges asks the nodes which primary serves which slots, until one of them answers.
func (m *Memory) slotRanges(ctx context.Context) ([]slotRange, error) {
	err := errSlotsUnserved
	for _, node := range m.client.Nodes() {
		nodeCtx, cancel := context.WithTimeout(ctx, timeout/4)
		var rows []valkey.ValkeyMessage
		rows, err = node.Do(nodeCtx, node.B().ClusterSlots().Build()).ToArray()
		cancel()
		if err == nil {
			return parseSlotRanges(rows)
		}
	}
	return nil, err
}

// parseSlotRanges reads rows of the form [first, last, [host, port, id], replicas...].
func parseSlotRanges(rows []valkey.ValkeyMessage) ([]slotRange, error) {
	malformed := errors.New("the answer to CLUSTER SLOTS is malformed")
	var ranges []slotRange
	for _, row := range rows {
		fields, err := row.ToArray()
		if err != nil || len(fields) < 3 {
			return nil, malformed
		}
		node, err := fields[2].ToArray()
		if err != nil || len(node) < 3 {
			return nil, malformed
		}
		first, firstErr := fields[0].AsInt64()
		last, lastErr := fields[1].AsInt64()
		id, idErr := node[2].ToString()
		if errors.Join(firstErr, lastErr, idErr) != nil {
			return nil, malformed
		}
		ranges = append(ranges, slotRange{first: first, last: last, primary: id})
	}
	return ranges, nil
}
