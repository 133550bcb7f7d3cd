package delegate

import (
	"net/netip"
	"runtime"
	"slices"
	"sync"

	"github.com/keyturn/keyturn/fault"
)

const (
	maxKnownWork = 1 << 16
	maxWorkQueue = 64
)

// A workMeter measures proofs of work, each once. It gives them at most half the
// cores, and turns away what would have to queue for long, so that strangers who
// send new proofs cannot hold up those who are known. The sources of proofs take
// turns, so that one source cannot hold up other newcomers either.
type workMeter struct {
	minBits int

	mu        sync.Mutex
	idleCores int

	// These hold the zero bits of proofs that have been measured. Weak proofs cost
	// nothing to make, so they must not push the good ones out.
	good map[workID]int
	weak map[workID]int

	pending map[workID]*measurement // those that wait, and those that are running
	queues  []*workQueue            // none is empty; the first has the next turn
}

// A workQueue holds the measurements that one source is waiting for, oldest first.
type workQueue struct {
	source  netip.Prefix
	waiting []*measurement
}

// A measurement is shared by all requests that have the same proof.
type measurement struct {
	work *work
	done chan struct{} // closed once bits or err is set
	bits int
	err  error
}

func newWorkMeter(minBits int) *workMeter {
	return &workMeter{
		minBits:   minBits,
		idleCores: max(1, runtime.GOMAXPROCS(0)/2),
		good:      map[workID]int{},
		weak:      map[workID]int{},
		pending:   map[workID]*measurement{},
	}
}

// zeroBits returns a proof's difficulty. It fails with the code "busy" if the queue is full.
func (m *workMeter) zeroBits(w *work, source netip.Prefix) (int, error) {
	result := m.enqueue(w, source)
	<-result.done
	return result.bits, result.err
}

// enqueue returns a proof's measurement, which may be done already.
func (m *workMeter) enqueue(w *work, source netip.Prefix) *measurement {
	m.mu.Lock()
	defer m.mu.Unlock()
	if shared := m.pending[w.id]; shared != nil {
		return shared
	}
	next := &measurement{work: w, done: make(chan struct{})}
	for _, known := range []map[workID]int{m.good, m.weak} {
		if bits, ok := known[w.id]; ok {
			next.finish(bits)
			return next
		}
	}
	queue := m.queueOf(source)
	if len(m.pending) >= maxWorkQueue && !m.displaceFor(queue) {
		next.turnAway()
		return next
	}
	if len(queue.waiting) == 0 {
		m.queues = append(m.queues, queue)
	}
	queue.waiting = append(queue.waiting, next)
	m.pending[w.id] = next
	if m.idleCores > 0 {
		m.idleCores--
		go m.measureAll()
	}
	return next
}

// queueOf returns a source's queue, or a new one that has no turn yet.
func (m *workMeter) queueOf(source netip.Prefix) *workQueue {
	for _, queue := range m.queues {
		if queue.source == source {
			return queue
		}
	}
	return &workQueue{source: source}
}

// displaceFor turns away the newest proof of the longest queue, if that would still be
// no shorter than the given one. It reports whether it did.
func (m *workMeter) displaceFor(queue *workQueue) bool {
	longest := queue
	for _, other := range m.queues {
		if len(other.waiting) > len(longest.waiting) {
			longest = other
		}
	}
	last := len(longest.waiting) - 1
	if last <= len(queue.waiting) {
		return false
	}
	displaced := longest.waiting[last]
	longest.waiting = longest.waiting[:last]
	delete(m.pending, displaced.work.id)
	displaced.turnAway()
	return true
}

// measureAll uses one core until nothing is waiting.
func (m *workMeter) measureAll() {
	for next := m.takeTurn(); next != nil; next = m.takeTurn() {
		m.record(next, next.work.zeroBits())
	}
}

// takeTurn returns the measurement to make next. If there is none, it gives the core back.
func (m *workMeter) takeTurn() *measurement {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.queues) == 0 {
		m.idleCores++
		return nil
	}
	queue := m.queues[0]
	m.queues = slices.Delete(m.queues, 0, 1)
	next := queue.waiting[0]
	queue.waiting = slices.Delete(queue.waiting, 0, 1)
	if len(queue.waiting) > 0 {
		m.queues = append(m.queues, queue)
	}
	return next
}

func (m *workMeter) record(result *measurement, bits int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	known := m.weak
	if bits >= m.minBits {
		known = m.good
	}
	makeRoom(known, maxKnownWork)
	known[result.work.id] = bits
	delete(m.pending, result.work.id)
	result.finish(bits)
}

func (m *measurement) finish(bits int) {
	m.bits = bits
	close(m.done)
}

func (m *measurement) turnAway() {
	m.err = fault.New(fault.Network, "busy", "too many new proofs of work are waiting to be checked").
		WithHint("try again in a moment")
	close(m.done)
}
