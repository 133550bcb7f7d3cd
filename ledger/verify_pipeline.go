package ledger

import (
	"context"
	"crypto/sha3"
	"encoding/hex"
	"errors"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/parallel"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger/internal/edtable"
)

const (
	verifyBatchEntries = 256
	verifyBatchBytes   = 256 << 10
	verifyBytesAhead   = 3 << 20 // read and not yet judged; parsing can take several times as much
)

// A verifyItem is a record, with all that can be learnt of it out of order.
type verifyItem struct {
	parsedEntry
	verifyOutcome
}

type verifyOutcome struct {
	end   int // of its text in the batch
	line  int
	index int64

	malformed *fault.Error
	flaw      *fault.Error // why no key could make it valid
	digest    Digest

	checkedBy *ringKey
	forgery   string // what is wrong with its signatures under that key; "" if nothing
	reign     int
}

type verifyBatch struct {
	text  strings.Builder
	items []verifyItem
	done  sync.WaitGroup
}

// examine parses and hashes every record, and checks the signatures of those
// labelled as the last entry judged was, under that entry's key. The judge uses
// such a verdict only if the rules lead it to the same key.
func (b *verifyBatch) examine(guess *verifyChecker, label string) {
	var p parser
	var signed []byte
	text, start := b.text.String(), 0
	likely := make([]*verifyItem, 0, len(b.items))
	for i := range b.items {
		it := &b.items[i]
		p.text, p.pos, start = text[start:it.end], 0, it.end
		if it.malformed = p.entry(&it.parsedEntry); it.malformed != nil {
			continue
		}
		if it.flaw = it.checkRules(it.payloadDigest, it.repeated); it.flaw != nil {
			continue
		}
		var err error
		if signed, err = it.appendSigned(signed[:0]); err != nil {
			it.flaw = fault.From(err, fault.Verification, "bad-entry")
			continue
		}
		it.digest = sha3.Sum256(signed)
		if guess != nil && it.SignerKeyID == label {
			likely = append(likely, it)
		}
	}
	if guess != nil {
		guess.check(likely)
	}
}

// A verifyChecker checks signatures under one key. It holds the key's tables, so
// that they are freed when the next key takes over.
type verifyChecker struct {
	key    *ringKey
	ed, ml *key.PublicKey
	mlHex  string
	asked  atomic.Int64
	table  func() (*edtable.Table, error)
}

func newVerifyChecker(k *ringKey) *verifyChecker {
	c := &verifyChecker{key: k}
	c.ed, c.ml = k.Public.Halves()
	c.table = sync.OnceValues(func() (*edtable.Table, error) { return edtable.New(c.ed.Bytes()) })
	if c.ml != nil {
		c.mlHex = hex.EncodeToString(c.ml.Bytes())
		// A key keeps its expansion for good, so expand a copy.
		if own, err := key.NewPublicKey(key.MLDSA65, c.ml.Bytes()); err == nil {
			c.ml = own
		}
	}
	return c
}

// check records a verdict in each item. None of them may have a flaw.
func (c *verifyChecker) check(items []*verifyItem) {
	sigs := make([]edtable.Item, len(items))
	for i, it := range items {
		sig, ok := it.ed25519Signature()
		sigs[i] = edtable.Item{Message: it.digest, Signature: sig}
		if it.checkedBy, it.forgery = c.key, ""; !ok {
			it.forgery = "its signature is not 64 bytes in canonical base64url"
		}
	}
	c.checkEd25519(sigs)
	var signed, sig []byte
	for i, it := range items {
		switch {
		case it.forgery != "":
		case !sigs[i].Valid:
			it.forgery = "its Ed25519 signature does not match"
		case c.ml == nil:
		case it.MLDSA65Pub == nil || it.MLDSA65Sig == nil || *it.MLDSA65Pub != c.mlHex:
			it.forgery = "its ML-DSA key is not the trusted one"
		default:
			var ok bool
			var err error
			sig, ok = entryDecodeHex(sig[:0], *it.MLDSA65Sig)
			if signed, err = it.appendSigned(signed[:0]); err != nil || !ok || !c.ml.Verify(signed, sig) {
				it.forgery = "its ML-DSA signature does not match"
			}
		}
	}
}

func (c *verifyChecker) checkEd25519(sigs []edtable.Item) {
	if c.asked.Add(int64(len(sigs))) > edtable.Threshold {
		if table, err := c.table(); err == nil {
			table.Verify(sigs)
			return
		}
	}
	for i := range sigs {
		sigs[i].Valid = c.ed.Verify(sigs[i].Message[:], sigs[i].Signature[:])
	}
}

// checkRun checks, on all cores, the first item and those after it with its label.
func (c *verifyChecker) checkRun(items []verifyItem) {
	var run []*verifyItem
	for i := range items {
		it := &items[i]
		if it.malformed != nil || it.flaw != nil || it.SignerKeyID != items[0].SignerKeyID {
			break
		}
		run = append(run, it)
	}
	const share = 16
	parallel.Each((len(run)+share-1)/share, func(i int) {
		c.check(run[i*share : min((i+1)*share, len(run))])
	})
}

var errVerifyEnough = errors.New("the verifier has read enough")

// A verifyPipeline examines batches on all cores, and hands them to the judge in order.
type verifyPipeline struct {
	judge   *verifier
	filling *verifyBatch
	queue   []*verifyBatch
	ahead   int // bytes in the queue
	spare   [][]verifyItem
	records int64
}

// run returns the source's error, unless the judge finished before reaching it.
func (p *verifyPipeline) run(ctx context.Context, src Source) error {
	err := src.Scan(ctx, p.add)
	if !p.judge.finished {
		p.dispatch()
	}
	for len(p.queue) > 0 {
		p.collect()
	}
	if p.judge.finished {
		return nil
	}
	return err
}

func (p *verifyPipeline) add(r Record) error {
	if b := p.filling; b != nil && (len(b.items) == verifyBatchEntries || b.text.Len()+len(r.JSON) > verifyBatchBytes) {
		p.dispatch()
	}
	if p.filling == nil {
		for len(p.queue) > 0 && (len(p.queue) > 2*runtime.GOMAXPROCS(0) || p.ahead+len(r.JSON) > verifyBytesAhead) {
			p.collect()
		}
		if p.judge.finished {
			return errVerifyEnough
		}
		p.filling = new(verifyBatch)
		p.filling.text.Grow(max(verifyBatchBytes, len(r.JSON)))
		if n := len(p.spare) - 1; n >= 0 {
			p.filling.items, p.spare = p.spare[n], p.spare[:n]
		}
	}
	b := p.filling
	b.text.Write(r.JSON)
	b.items = append(b.items, verifyItem{verifyOutcome: verifyOutcome{end: b.text.Len(), line: r.Line, index: p.records}})
	p.records++
	return nil
}

func (p *verifyPipeline) dispatch() {
	b := p.filling
	if b == nil {
		return
	}
	p.filling, p.queue, p.ahead = nil, append(p.queue, b), p.ahead+b.text.Len()
	guess, label := p.judge.guess()
	b.done.Go(func() { b.examine(guess, label) })
}

func (p *verifyPipeline) collect() {
	b := p.queue[0]
	p.queue[0], p.queue, p.ahead = nil, p.queue[1:], p.ahead-b.text.Len()
	b.done.Wait()
	for i := 0; i < len(b.items) && !p.judge.finished; i++ {
		p.judge.take(b.items[i:])
	}
	clear(b.items)
	p.spare = append(p.spare, b.items[:0])
}
