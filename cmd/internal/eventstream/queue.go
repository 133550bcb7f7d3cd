package eventstream

import (
	"io"
	"sync"
	"time"

	"github.com/keyturn/keyturn/ledger"
)

// linger is how long a batch waits for more lines.
const linger = 10 * time.Millisecond

// A queue holds the next batch, which the reader fills while the one before is written.
type queue struct {
	mu      sync.Mutex
	changed sync.Cond
	batch   Batch
	size    int   // of the batch's lines, in bytes
	ended   bool  // by the reader, or by the writer
	err     error // the reader's failure
}

func newQueue() *queue {
	q := new(queue)
	q.changed.L = &q.mu
	return q
}

func (q *queue) full() bool { return len(q.batch.Events) >= batchEvents || q.size >= batchBytes }

// put adds an event once there is room. It fails if the queue has ended.
func (q *queue) put(e ledger.Event, from line) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.full() && !q.ended {
		q.changed.Wait()
	}
	if q.ended {
		return io.ErrClosedPipe
	}
	q.batch.Events = append(q.batch.Events, e)
	q.batch.Lines = append(q.batch.Lines, from.number)
	q.size += len(from.text)
	q.changed.Broadcast()
	return nil
}

// end says that no more events will come, or be taken. The first error is kept.
func (q *queue) end(err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.ended = true
	if q.err == nil {
		q.err = err
	}
	q.changed.Broadcast()
}

// take waits for an event, and a little for those that follow it. Once there are no
// more it returns an empty batch, and the reader's failure if there was one.
func (q *queue) take() (Batch, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.batch.Events) == 0 && !q.ended {
		q.changed.Wait()
	}
	if !q.full() && !q.ended {
		q.mu.Unlock()
		time.Sleep(linger)
		q.mu.Lock()
	}
	batch := q.batch
	n := len(batch.Events)
	if n == 0 {
		return batch, q.err
	}
	q.batch = Batch{Events: make([]ledger.Event, 0, n), Lines: make([]int, 0, n)}
	q.size = 0
	q.changed.Broadcast()
	return batch, nil
}
