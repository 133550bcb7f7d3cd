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
	return &localMemory{capacity: capacity, slots: map[int64]map[shortID]struct{}{}}
}

// A shortID is the first half of a request's id. A collision could only refuse a good
// request, and never let a replay in.
type shortID [16]byte

// A localMemory groups ids in slots by when they expire, so that a whole slot is dropped
// at once. An id covers its request's time, so a replay falls in the same slot.
type localMemory struct {
	capacity int

	mu         sync.Mutex
	size       int
	slots      map[int64]map[shortID]struct{}
	oldestSlot int64 // every slot before this one has been dropped
}

func slotOf(t time.Time) int64 { return t.UnixNano() / int64(replaySlot) }

func (m *localMemory) Remember(_ context.Context, id [32]byte, until, now time.Time) (bool, error) {
	slot := slotOf(until)
	short := shortID(id[:])
	m.mu.Lock()
	defer m.mu.Unlock()
	m.dropSlotsBefore(slotOf(now))
	if slot < m.oldestSlot {
		return false, nil // The clock was set back, so the id may have been forgotten.
	}
	if _, seen := m.slots[slot][short]; seen {
		return false, nil
	}
	if m.size >= m.capacity {
		return false, memoryFull()
	}
	if m.slots[slot] == nil {
		m.slots[slot] = map[shortID]struct{}{}
	}
	m.slots[slot][short] = struct{}{}
	m.size++
	return true, nil
}

// checkRoom fails if the memory could not take another request now.
func (m *localMemory) checkRoom(now time.Time) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.dropSlotsBefore(slotOf(now))
	if m.size >= m.capacity {
		return memoryFull()
	}
	return nil
}

func memoryFull() error {
	return fault.New(fault.Network, "replay-memory-full", "the memory of recent requests is full").
		WithHint("try again later")
}

func (m *localMemory) dropSlotsBefore(current int64) {
	if current <= m.oldestSlot {
		return
	}
	for slot, ids := range m.slots {
		if slot < current {
			m.size -= len(ids)
			delete(m.slots, slot)
		}
	}
	m.oldestSlot = current
}
