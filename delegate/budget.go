package delegate

import (
	"sync/atomic"

	"github.com/keyturn/keyturn/fault"
)

const (
	freeBody       = 64 << 10 // up to this size, the limit on connections is enough
	strangerBodies = 64 << 20
	knownBodies    = 256 << 20
)

// A bodyBudget bounds the bytes of bodies that are still arriving. Strangers have
// a share of their own, so that they cannot crowd out those who are known.
type bodyBudget struct{ strangers, known atomic.Int64 }

// reserve takes a length of -1 for the largest. One body is always let in.
func (b *bodyBudget) reserve(length, largest int64, known bool) (release func(), err error) {
	if length < 0 {
		length = largest
	}
	if length <= freeBody || length > largest {
		return func() {}, nil
	}
	held, limit := &b.strangers, int64(strangerBodies)
	if known {
		held, limit = &b.known, knownBodies
	}
	if total := held.Add(length); total > limit && total != length {
		held.Add(-length)
		return nil, fault.New(fault.Network, "busy", "too many large bodies are arriving at once").WithHint("try again in a moment")
	}
	return func() { held.Add(-length) }, nil
}
