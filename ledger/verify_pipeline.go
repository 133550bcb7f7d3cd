package ledger

import (
	"context"
	"crypto/sha3"
	"runtime"
	"strings"
	"sync"

	"github.com/keyturn/keyturn/fault"
)

const (
	maxBatchEntries = 256
	maxBatchBytes   = 256 << 10

	// maxBytesAhead bounds the text that is read and not yet verified. Parsing it can
	// take several times as much memory.
	maxBytesAhead = 3 << 20
)

// A candidate is a record on its way through verification, with all that can be learnt
// of it without the entries before it.
type candidate struct {
	parsedEntry

	textEnd  int   // where its text ends in the batch
	line     int   // in its file, or 0
	position int64 // as in its [Record]
	index    int64 // its position in the chain, counting from 0

	malformed *fault.Error // why it cannot be parsed
	invalid   *fault.Error // why no key could make it valid
	digest    Digest

	checkedBy        *ringKey // the key that its signatures were last checked under
	signatureProblem string   // what is wrong with them under that key; "" if nothing

	reign int // its index in the reigns, once it is accepted
}

// entry returns the candidate as an Entry that has its payload.
func (c *candidate) entry() *Entry {
	e := c.Entry
	e.Payload = []byte(c.payload)
	return &e
}

// A batch is a run of records that one goroutine prepares for the verifier.
type batch struct {
	text       strings.Builder
	candidates []candidate
	prepared   sync.WaitGroup
}

func (b *batch) hasRoomFor(record Record) bool {
	return len(b.candidates) < maxBatchEntries && b.text.Len()+len(record.JSON) <= maxBatchBytes
}

// add copies a record, which has the given index in its chain.
func (b *batch) add(record Record, index int64) {
	b.text.Write(record.JSON)
	b.candidates = append(b.candidates,
		candidate{textEnd: b.text.Len(), line: record.Line, position: record.Position, index: index})
}

// prepare parses and hashes every record. Unless checker is nil, it also checks the
// signatures of the records that bear label, on the guess that the key has not changed.
// The verifier uses such a verdict only if the rules lead it to the same key.
func (b *batch) prepare(checker *signatureChecker, label string) {
	var p parser
	var signed []byte
	text := b.text.String()
	start := 0
	sameLabel := make([]*candidate, 0, len(b.candidates))
	for i := range b.candidates {
		c := &b.candidates[i]
		p.text = text[start:c.textEnd]
		p.pos = 0
		start = c.textEnd

		c.malformed = p.entry(&c.parsedEntry)
		if c.malformed != nil {
			continue
		}
		c.invalid = c.checkRules(c.payloadDigest, c.repeated)
		if c.invalid != nil {
			continue
		}
		var err error
		signed, err = c.appendSigned(signed[:0])
		if err != nil {
			c.invalid = fault.From(err, fault.Verification, "bad-entry")
			continue
		}
		c.digest = sha3.Sum256(signed)
		if checker != nil && c.SignerKeyID == label {
			sameLabel = append(sameLabel, c)
		}
	}
	if checker != nil {
		checker.check(sameLabel)
	}
}

// A pipeline prepares batches on all cores, and hands them to the verifier in order.
type pipeline struct {
	verifier *verifier

	filling     *batch   // takes the next record; nil between batches
	queue       []*batch // being prepared, the oldest first
	queuedBytes int
	spare       [][]candidate // of finished batches, to be used again
	records     int64         // how many have been read, in this run or an earlier one
}

// run returns the source's error, unless the verifier stopped before reaching it.
func (p *pipeline) run(ctx context.Context, src Source) error {
	err := src.Scan(ctx, p.add)
	if !p.stopped() {
		p.dispatch()
	}
	for len(p.queue) > 0 {
		p.verifyOldest()
	}
	if p.stopped() {
		return nil
	}
	return err
}

func (p *pipeline) stopped() bool { return p.verifier.stage == stageStopped }

// add copies a record into the batch that is being filled.
func (p *pipeline) add(record Record) error {
	if p.filling != nil && !p.filling.hasRoomFor(record) {
		p.dispatch()
	}
	if p.filling == nil {
		p.makeRoom(len(record.JSON))
		if p.stopped() {
			return errStopScan
		}
		p.filling = p.newBatch(len(record.JSON))
	}
	p.filling.add(record, p.records)
	p.records++
	return nil
}

// makeRoom verifies queued batches until a record of this size may be read ahead.
func (p *pipeline) makeRoom(size int) {
	maxQueued := 2 * runtime.GOMAXPROCS(0)
	for len(p.queue) > 0 && (len(p.queue) > maxQueued || p.queuedBytes+size > maxBytesAhead) {
		p.verifyOldest()
	}
}

func (p *pipeline) newBatch(firstRecordSize int) *batch {
	b := new(batch)
	b.text.Grow(max(maxBatchBytes, firstRecordSize))
	if last := len(p.spare) - 1; last >= 0 {
		b.candidates = p.spare[last]
		p.spare = p.spare[:last]
	}
	return b
}

// dispatch queues the batch that was being filled, and starts to prepare it.
func (p *pipeline) dispatch() {
	b := p.filling
	if b == nil {
		return
	}
	p.filling = nil
	p.queue = append(p.queue, b)
	p.queuedBytes += b.text.Len()

	// The next entries most likely have the key and the label of the latest one.
	checker := p.verifier.checker
	label := ""
	if checker != nil {
		label = checker.key.label
	}
	b.prepared.Go(func() { b.prepare(checker, label) })
}

// verifyOldest waits for the first batch of the queue, and hands it to the verifier.
func (p *pipeline) verifyOldest() {
	b := p.queue[0]
	p.queue[0] = nil
	p.queue = p.queue[1:]
	p.queuedBytes -= b.text.Len()

	b.prepared.Wait()
	for i := 0; i < len(b.candidates) && !p.stopped(); i++ {
		p.verifier.next(&b.candidates[i], b.candidates[i:])
	}
	clear(b.candidates)
	p.spare = append(p.spare, b.candidates[:0])
}
