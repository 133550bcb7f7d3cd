package delegate

import (
	"sync/atomic"

	"github.com/keyturn/keyturn/fault"
)

const (
	// maxFreeBody is the largest body that is not counted. The limit on connections
	// is enough to bound these.
	maxFreeBody = 64 << 10

	strangersBudget = 64 << 20
	knownBudget     = 256 << 20
)

// A bodyBudget bounds the bytes of bodies that are still arriving. Strangers have
// a share of their own, so that they cannot crowd out those who are known.
type bodyBudget struct {
	strangers atomic.Int64
	known     atomic.Int64
}

// A bodyAccount is one body's part of a budget. It pays for the bytes that have
// arrived, so that announcing a large body and sending none holds no room.
type bodyAccount struct {
	total *atomic.Int64
	limit int64
	held  int64
}

func (b *bodyBudget) open(known bool) bodyAccount {
	if known {
		return bodyAccount{total: &b.known, limit: knownBudget}
	}
	return bodyAccount{total: &b.strangers, limit: strangersBudget}
}

// grow records that the body now has that size. A body that is alone always fits.
func (a *bodyAccount) grow(size int64) error {
	if size <= maxFreeBody {
		return nil
	}
	total := a.total.Add(size - a.held)
	a.held = size
	alone := total == size
	if total > a.limit && !alone {
		return fault.New(fault.Network, "busy", "too many large bodies are arriving at once").
			WithHint("try again in a moment")
	}
	return nil
}

func (a *bodyAccount) close() { a.total.Add(-a.held) }
