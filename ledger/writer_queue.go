package ledger

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"
)

// A writerCall is one Append that waits for a shared write. Until the write
// claims it, its caller can withdraw it. Writer.mu guards claimed and settled.
type writerCall struct {
	ctx    context.Context
	drafts []Entry

	claimed, settled bool
	done             chan struct{} // closed when settled
	receipts         []Receipt
	err              error
}

func (c *writerCall) settle(receipts []Receipt, err error) {
	if !c.settled {
		c.settled, c.receipts, c.err = true, receipts, err
		close(c.done)
	}
}

// submit queues drafts and waits for their outcome.
func (w *Writer) submit(ctx context.Context, drafts []Entry) ([]Receipt, error) {
	if ctx.Err() != nil {
		return nil, writerInterrupted(ctx)
	}
	call := &writerCall{ctx: ctx, drafts: drafts, done: make(chan struct{})}
	w.mu.Lock()
	w.queue = append(w.queue, call)
	if !w.flushing {
		w.flushing = true
		go w.flush()
	}
	w.mu.Unlock()

	select {
	case <-call.done:
	case <-ctx.Done():
		w.mu.Lock()
		if !call.claimed {
			call.settle(nil, writerInterrupted(ctx))
		}
		w.mu.Unlock()
		<-call.done
	}
	return call.receipts, call.err
}

// flush writes whatever has queued up during the last write, until nothing has.
func (w *Writer) flush() {
	for more := true; more; {
		w.turn <- struct{}{}
		w.mu.Lock()
		calls := w.queue
		more = len(calls) > 0
		w.queue, w.flushing = nil, more
		w.mu.Unlock()
		if more {
			w.commit(calls)
		}
		<-w.turn
	}
}

// commit writes the calls with one Extend, and settles each.
func (w *Writer) commit(calls []*writerCall) {
	ctx, stop := writerJointContext(calls)
	defer stop()
	var receipts []Receipt
	err := w.extend(ctx, func(tip *writerTip) (lines [][]byte, err error) {
		k := w.current()
		label, err := tip.admit(k)
		if err != nil {
			return nil, err
		}
		// A call that drops out takes its links with it, so the rest are sealed again.
		for calls = w.unsettled(calls); len(calls) > 0; calls = w.unsettled(calls) {
			var entries []Entry
			for _, call := range calls {
				entries = append(entries, call.drafts...)
			}
			at := *tip
			lines, receipts, err = k.seal(ctx, &at, label, entries, time.Now())
			if large, ok := errors.AsType[writerOversize](err); ok {
				w.refuse(calls, int(large))
			} else if err != nil || w.claim(calls) {
				*tip = at
				return lines, err
			}
		}
		return nil, nil
	})

	w.mu.Lock()
	defer w.mu.Unlock()
	for _, call := range calls {
		if n := len(call.drafts); err != nil {
			call.settle(nil, err)
		} else {
			call.settle(receipts[:n:n], nil)
			receipts = receipts[n:]
		}
	}
}

func (w *Writer) unsettled(calls []*writerCall) []*writerCall {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.DeleteFunc(calls, func(c *writerCall) bool { return c.settled })
}

// claim binds all the calls to the coming write, or none if one was withdrawn.
func (w *Writer) claim(calls []*writerCall) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if slices.ContainsFunc(calls, func(c *writerCall) bool { return c.settled }) {
		return false
	}
	for _, call := range calls {
		call.claimed = true
	}
	return true
}

// refuse fails the call that holds the i'th of all the calls' entries.
func (w *Writer) refuse(calls []*writerCall, i int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, call := range calls {
		if i < len(call.drafts) {
			call.settle(nil, writerBlame(eventTooLarge(), i, len(call.drafts)))
			return
		}
		i -= len(call.drafts)
	}
}

// writerJointContext returns a context that ends when those of all the calls have.
func writerJointContext(calls []*writerCall) (context.Context, func()) {
	if len(calls) == 1 {
		return calls[0].ctx, func() {}
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(calls[0].ctx))
	var waiting atomic.Int64
	waiting.Store(int64(len(calls)))
	stops := make([]func() bool, len(calls))
	for i, call := range calls {
		stops[i] = context.AfterFunc(call.ctx, func() {
			if waiting.Add(-1) == 0 {
				cancel()
			}
		})
	}
	return ctx, func() {
		for _, stop := range stops {
			stop()
		}
		cancel()
	}
}
