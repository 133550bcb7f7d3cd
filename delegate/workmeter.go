package delegate

import (
	"runtime"
	"sync"

	"github.com/keyturn/keyturn/fault"
)

const (
	maxKnownWork = 1 << 16
	maxWorkQueue = 64
)

// A workMeter measures proofs of work, each once. It gives them at most half the
// cores, and turns away what would have to queue for long, so that strangers who
// send new proofs cannot hold up those who are known.
type workMeter struct {
	cores chan struct{} // has an element for each measurement that is using a core

	mu      sync.Mutex
	known   map[workID]int        // the zero bits of proofs that have been measured
	running map[workID]func() int // each function waits for its proof's one measurement
}

func newWorkMeter() *workMeter {
	return &workMeter{
		cores:   make(chan struct{}, max(1, runtime.GOMAXPROCS(0)/2)),
		known:   map[workID]int{},
		running: map[workID]func() int{},
	}
}

// zeroBits returns a proof's difficulty. It fails with the code "busy" if the queue is full.
func (m *workMeter) zeroBits(w *work) (int, error) {
	result, err := m.enqueue(w)
	if err != nil {
		return 0, err
	}
	return result(), nil
}

// enqueue returns a function that gives a proof's difficulty, and measures it if nobody has.
func (m *workMeter) enqueue(w *work) (result func() int, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if bits, ok := m.known[w.id]; ok {
		return func() int { return bits }, nil
	}
	if shared := m.running[w.id]; shared != nil {
		return shared, nil
	}
	if len(m.running) >= maxWorkQueue {
		return nil, fault.New(fault.Network, "busy", "too many new proofs of work are waiting to be checked").
			WithHint("try again in a moment")
	}
	result = sync.OnceValue(func() int { return m.measure(w) })
	m.running[w.id] = result
	return result, nil
}

func (m *workMeter) measure(w *work) int {
	m.cores <- struct{}{}
	bits := w.zeroBits()
	<-m.cores

	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.running, w.id)
	makeRoom(m.known, maxKnownWork)
	m.known[w.id] = bits
	return bits
}
