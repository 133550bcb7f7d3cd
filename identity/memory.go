package identity

import (
	"bytes"
	"maps"
	"slices"

	"github.com/keyturn/keyturn/fault"
)

// maxRemembered limits the hops and revocations of one subject, together.
const maxRemembered = 2048

// A Memory holds the hops and revocations that walks have met for one subject. A
// later walk takes them as still published and unexpired, so losing a record can
// neither step it back, nor revive a revoked key, nor settle a fork.
//
// A hop binds only walks that reach the key it leaves. So a new pin starts afresh,
// which is the way out after a thief's hop; a revoked key stays revoked.
//
// A Memory is immutable: [Walk] returns the next one. Nil and the zero value
// remember nothing. It holds no signatures, so store it as safely as the pin.
type Memory struct {
	subject Subject
	hops    map[rawKey][]seenHop // by old key: one hop, or the two of a fork
	revoked map[rawKey]revokedKey
}

// A seenHop is a hop in a memory.
type seenHop struct {
	link
	followed bool // by a walk that gave a key
}

// Subject returns whose memory this is, or the zero Subject if it is nobody's yet.
func (m *Memory) Subject() Subject {
	if m == nil {
		return Subject{}
	}
	return m.subject
}

func (m *Memory) checkSubject(s Subject) error {
	own := m.Subject()
	if own == (Subject{}) || own == s {
		return nil
	}
	return fault.New(fault.Usage, "wrong-memory", "the memory is of the %s %s, not the %s %s", own.typ, own, s.typ, s)
}

func newMemory(s Subject) *Memory {
	return &Memory{subject: s, hops: map[rawKey][]seenHop{}, revoked: map[rawKey]revokedKey{}}
}

// clone returns a copy that belongs to s, and that a walk may change.
func (m *Memory) clone(s Subject) *Memory {
	c := newMemory(s)
	if m == nil {
		return c
	}
	maps.Copy(c.revoked, m.revoked)
	for k, hops := range m.hops {
		c.hops[k] = slices.Clone(hops)
	}
	return c
}

func (m *Memory) equal(other *Memory) bool {
	if other == nil {
		return m.size() == 0
	}
	return maps.Equal(m.revoked, other.revoked) && maps.EqualFunc(m.hops, other.hops, slices.Equal)
}

func (m *Memory) size() int {
	n := len(m.revoked)
	for _, hops := range m.hops {
		n += len(hops)
	}
	return n
}

// learn takes in a well-signed link. A followed hop keeps the lowest seq seen, as
// if that record were still published. Any other takes the published seq, so that
// an owner can replace a record whose seq was too low.
func (m *Memory) learn(l link) {
	hops := m.hops[l.old]
	i := slices.IndexFunc(hops, func(h seenHop) bool { return h.next == l.next })
	if i < 0 {
		if len(hops) < forkSize {
			m.hops[l.old] = append(hops, seenHop{link: l})
		}
		return
	}
	if hops[i].followed && hops[i].seq <= l.seq {
		hops[i].time = l.time
		hops[i].expires = l.expires
		return
	}
	hops[i] = seenHop{link: l}
}

// predecessors maps each key to those that were rotated to it, in a fixed order.
func (m *Memory) predecessors() map[rawKey][]rawKey {
	before := map[rawKey][]rawKey{}
	for _, k := range sortedKeys(m.hops) {
		for _, h := range m.hops[k] {
			before[h.next] = append(before[h.next], k)
		}
	}
	return before
}

func sortedKeys[V any](m map[rawKey]V) []rawKey {
	return slices.SortedFunc(maps.Keys(m), func(a, b rawKey) int { return bytes.Compare(a[:], b[:]) })
}
