package delegate

import (
	"context"
	"sync"
	"time"

	"github.com/keyturn/keyturn/fault"
)

// A ReplayMemory remembers the requests that were accepted. It must be safe for
// concurrent use, and must fail rather than forget.
type ReplayMemory interface {
	// Remember keeps id until the given time at least, and reports whether it is
	// new. now is the verifier's clock.
	Remember(ctx context.Context, id [32]byte, until, now time.Time) (fresh bool, err error)
}

const (
	defaultReplayCapacity = 2_000_000
	replaySlot            = 10 * time.Second
)

// NewReplayMemory returns a memory for one process, which holds at most capacity
// requests, at some 30 bytes each. It is lost when the process ends.
func NewReplayMemory(capacity int) ReplayMemory {
	return &localMemory{capacity: capacity, slots: map[int64]map[[16]byte]struct{}{}}
}

// A localMemory files ids by when they lapse, so that a whole slot is dropped at
// once. An id covers its request's time, so a replay falls in the same slot.
type localMemory struct {
	mu             sync.Mutex
	size, capacity int
	slots          map[int64]map[[16]byte]struct{}
	dropped        int64 // every slot before this one is gone
}

func (m *localMemory) Remember(_ context.Context, id [32]byte, until, now time.Time) (bool, error) {
	slot, current := until.UnixNano()/int64(replaySlot), now.UnixNano()/int64(replaySlot)
	m.mu.Lock()
	defer m.mu.Unlock()
	if current > m.dropped {
		for s, ids := range m.slots {
			if s < current {
				m.size -= len(ids)
				delete(m.slots, s)
			}
		}
		m.dropped = current
	}
	short := [16]byte(id[:])                                       // a collision could only refuse
	if _, seen := m.slots[slot][short]; seen || slot < m.dropped { // the latter if the clock was set back
		return false, nil
	}
	if m.size >= m.capacity {
		return false, fault.New(fault.Network, "replay-memory-full", "the memory of recent requests is full").WithHint("try again later")
	}
	if m.slots[slot] == nil {
		m.slots[slot] = map[[16]byte]struct{}{}
	}
	m.slots[slot][short] = struct{}{}
	m.size++
	return true, nil
}
