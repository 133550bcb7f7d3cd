package ledger

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"
)

// A callState says how far an Append has come.
type callState int

const (
	callWaiting  callState = iota // its caller can still withdraw it
	callClaimed                   // a write has taken it, and its caller must wait for the outcome
	callFinished                  // it has its outcome
)

// An appendCall is one Append that waits for a shared write.
type appendCall struct {
	ctx    context.Context
	drafts []Entry

	state    callState     // guarded by Writer.mu
	done     chan struct{} // closed when it is finished
	receipts []Receipt
	err      error
}

func (c *appendCall) isFinished() bool { return c.state == callFinished }

// finish gives the call its outcome, unless it has one.
func (c *appendCall) finish(receipts []Receipt, err error) {
	if c.isFinished() {
		return
	}
	c.state = callFinished
	c.receipts = receipts
	c.err = err
	close(c.done)
}

// submit queues drafts and waits for their outcome.
func (w *Writer) submit(ctx context.Context, drafts []Entry) ([]Receipt, error) {
	if ctx.Err() != nil {
		return nil, interruptedError(ctx)
	}
	call := &appendCall{ctx: ctx, drafts: drafts, done: make(chan struct{})}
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
		if call.state == callWaiting {
			call.finish(nil, interruptedError(ctx))
		}
		w.mu.Unlock()
		<-call.done
	}
	return call.receipts, call.err
}

// flush writes whatever has queued up during the last write, until nothing has.
func (w *Writer) flush() {
	for {
		w.turn <- struct{}{}
		calls := w.takeQueue()
		if len(calls) == 0 {
			<-w.turn
			return
		}
		w.commit(calls)
		<-w.turn
	}
}

// takeQueue empties the queue. If it was empty already, the next submit starts a new flush.
func (w *Writer) takeQueue() []*appendCall {
	w.mu.Lock()
	defer w.mu.Unlock()
	calls := w.queue
	w.queue = nil
	w.flushing = len(calls) > 0
	return calls
}

// A sharedWrite is the calls that one Extend serves, and the receipts of all their entries.
type sharedWrite struct {
	calls    []*appendCall
	receipts []Receipt
	follows  *Entry // the chain's last entry before them, or nil
}

// commit writes the calls with one Extend, and finishes each.
func (w *Writer) commit(calls []*appendCall) {
	ctx, stop := jointContext(calls)
	defer stop()
	write := sharedWrite{calls: calls}
	err := w.extend(ctx, func(tip *writerTip) ([][]byte, error) {
		write.follows = tip.entry
		return w.buildLines(ctx, tip, &write)
	})
	if err == nil && write.follows != nil && write.follows.EventType == typePlanned {
		w.report(openRotationWarning(nameOf(w.store), rotationOf(write.follows)))
	}

	w.mu.Lock()
	defer w.mu.Unlock()
	receipts := write.receipts
	for _, call := range write.calls {
		if err != nil {
			call.finish(nil, err)
			continue
		}
		n := len(call.drafts)
		call.finish(receipts[:n:n], nil)
		receipts = receipts[n:]
	}
}

// buildLines signs the entries of a write's calls, and claims those calls. A call that is
// withdrawn or too large drops out and takes its links with it, so the rest are signed again.
func (w *Writer) buildLines(ctx context.Context, tip *writerTip, write *sharedWrite) ([][]byte, error) {
	k := w.current()
	label, err := tip.labelFor(k)
	if err != nil {
		return nil, err
	}
	for {
		write.calls = w.unfinished(write.calls)
		if len(write.calls) == 0 {
			return nil, nil
		}
		var entries []Entry
		for _, call := range write.calls {
			entries = append(entries, call.drafts...)
		}
		newTip := *tip
		lines, receipts, err := k.linkAndSign(ctx, &newTip, label, entries, time.Now())
		if index, ok := errors.AsType[oversizeEntry](err); ok {
			w.refuseOversize(write.calls, int(index))
			continue
		}
		if err != nil {
			return nil, err
		}
		if w.claim(write.calls) {
			*tip = newTip
			write.receipts = receipts
			return lines, nil
		}
	}
}

func (w *Writer) unfinished(calls []*appendCall) []*appendCall {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.DeleteFunc(calls, (*appendCall).isFinished)
}

// claim binds all the calls to the coming write, or none if one was withdrawn.
func (w *Writer) claim(calls []*appendCall) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if slices.ContainsFunc(calls, (*appendCall).isFinished) {
		return false
	}
	for _, call := range calls {
		call.state = callClaimed
	}
	return true
}

// refuseOversize fails the call that holds entry i, counting through all the calls' entries.
func (w *Writer) refuseOversize(calls []*appendCall, i int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, call := range calls {
		if i < len(call.drafts) {
			call.finish(nil, blameEvent(eventTooLarge(), i, len(call.drafts)))
			return
		}
		i -= len(call.drafts)
	}
}

// jointContext returns a context that ends when those of all the calls have.
func jointContext(calls []*appendCall) (context.Context, func()) {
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
