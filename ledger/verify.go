package ledger

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// VerifyOptions narrow or strengthen a verification. The zero value checks a whole chain.
type VerifyOptions struct {
	// From and To are the first and last sequence to check; 0 leaves that end open.
	// The chain must reach both. Damage before From is only a warning, and the
	// range's first prior_hash is taken on trust.
	From, To int64

	// Head must be signed by a trusted key, and the chain must begin with the
	// entries that it covers. From must not be above 1.
	Head *Head

	// CompromisedSince, unless zero, asks for the [Window] of a key stolen then.
	CompromisedSince time.Time

	// Trust pins the [TrustedKeys] of a store after the keys that are given, of which
	// there may be none. A key that it trusts only for other purposes is never pinned.
	// Entries by a key that it has revoked as compromised draw the warning
	// "key-compromised". A takeover by a key that is no longer in good standing, and
	// that no such key has followed, is "key-not-current": a failure if the key lists
	// purposes, and otherwise a warning. Apply any signed revocation list to it first.
	Trust *trust.Store

	// At is when the standing of the store's keys is judged; now by default.
	At time.Time

	// Strictness turns some warnings into failures.
	Strictness Strictness
}

// maxWarningsOfACode bounds the warnings about a long chain.
const maxWarningsOfACode = 6

// A Result is the outcome of [Verify]. After a failure it describes the entries
// that came before.
type Result struct {
	OK            bool   `json:"ok"`
	Entries       int64  `json:"entries"` // how many passed, within the range
	FirstSequence int64  `json:"first_sequence"`
	LastSequence  int64  `json:"last_sequence"`
	LastDigest    Digest `json:"last_digest,omitzero"`

	// The sequence written in the entry at fault, and its position counting from 0.
	// Both are nil if the failure names no entry.
	FailingSequence *int64 `json:"first_failing_sequence"`
	FailingIndex    *int64 `json:"first_failing_index"`

	Warnings []*fault.Error `json:"warnings,omitempty"` // at most six of each code
	Reigns   []Reign        `json:"reigns"`             // in order, also before the range
	Window   *Window        `json:"window,omitempty"`   // if it was asked for
}

// Verify checks a chain under pinned keys, the first of which is the genesis key.
// It uses all cores, and memory that grows only with the number of keys.
//
// The error is nil exactly when the result is OK. It is the first problem in the
// chain's order: a fault.Verification, a fault.Malformed for an entry that cannot
// be read, or the source's own. If src has a method Name() string, that is its path.
//
// Without a Head, a chain that has lost its tail is valid. So is an empty one, whose
// result has no Entries, unless the strictness is [Firm]. A file that holds nothing
// but a torn line is never valid.
func Verify(ctx context.Context, src Source, keys []Key, opts VerifyOptions) (Result, error) {
	v, usage := newVerifier(keys, opts)
	if usage != nil {
		return Result{}, usage
	}
	v.path = nameOf(src)
	pipeline := verifyPipeline{judge: v}
	err := pipeline.run(ctx, src)
	var torn *fault.Error
	if errors.Is(err, ErrTorn) {
		torn = fault.From(err, fault.Malformed, "torn-line")
		err = nil
	}
	if err == nil && v.failure == nil {
		v.failure = v.conclude()
	}
	if err == nil {
		v.checkDoubts(torn)
	}
	if v.failure != nil {
		err = v.report(v.failure)
	}
	v.result.OK, v.result.Reigns = err == nil, v.keys.reigns
	if !opts.CompromisedSince.IsZero() {
		v.result.Window = v.window.over(v.keys.reigns, v.result.OK, !v.finished, v.damaged > 0)
	}
	return v.result, err
}

func newVerifier(keys []Key, opts VerifyOptions) (*verifier, *fault.Error) {
	switch {
	case opts.From < 0 || opts.To < 0 || opts.To != 0 && opts.To < opts.From:
		return nil, fault.New(fault.Usage, "bad-range", "%d to %d is not a range of sequences", opts.From, opts.To)
	case opts.Head != nil && opts.From > 1:
		return nil, fault.New(fault.Usage, "bad-range", "a tree head covers the chain from its start, and the range starts at %d", opts.From).
			WithHint("check the head and the range separately")
	}
	trusted := anchorsOf(opts.Trust)
	pins, err := trusted.pins(keys)
	if err != nil {
		return nil, err
	}
	opts.At = cmp.Or(opts.At, time.Now())
	ring, err := newKeyring(pins)
	if err != nil {
		return nil, err
	}
	return &verifier{
		opts:    opts,
		anchors: trusted,
		keys:    succession{ring: ring, active: ring.keys[0]},
		window:  newWindowTracker(opts),
		started: opts.From <= 1,
		intact:  true,
		warned:  map[string]int{},
	}, nil
}

// conclude makes the checks that wait for the last entry.
func (v *verifier) conclude() *verifyFailure {
	if failure := v.keys.unsettled(); failure != nil {
		return failure
	}
	if !v.started && v.suspect != nil {
		return v.suspect
	}
	if want := max(v.opts.From, v.opts.To); want > 0 && (!v.started || v.last.sequence < want) {
		return &verifyFailure{err: entryFault("range-not-reached", "the chain ends at sequence %d, before %d", v.last.sequence, want)}
	}
	if v.result.Entries == 0 && v.opts.To > 0 {
		return &verifyFailure{err: entryFault("range-not-reached", "the chain has no entry in the range")}
	}
	if err := v.checkHead(); err != nil {
		return &verifyFailure{err: err}
	}
	if open := v.keys.open; open != nil && !v.finished {
		v.warn(0, "rotation-open", "the rotation from %.200q to %.200q is not completed", open.OldKeyID, open.NewKeyID)
	}
	return nil
}

func (v *verifier) checkHead() *fault.Error {
	head := v.opts.Head
	if head == nil {
		return nil
	}
	signer, err := v.anchors.verifyHead(head, v.keys.ring.trusted())
	if err != nil {
		return err
	}
	switch {
	case v.tree.size() != head.TreeSize:
		return entryFault("chain-truncated", "the tree head covers %d entries, and the chain has %d", head.TreeSize, v.tree.size()).
			WithHint("entries have been cut off, or this copy is older than the head")
	case v.tree.root() != head.RootHash:
		return entryFault("root-mismatch", "the first %d entries are not those that the tree head covers", head.TreeSize).
			WithHint("the chain has been rewritten, or the head is of another chain")
	}
	// A head from before a theft is how the tamper window is narrowed, so this is no failure.
	if a, ok := v.anchors.compromised(signer.Public); ok {
		warning := compromisedHead(a).WithHint("rely on it only if you have had it since before the theft")
		v.result.Warnings = append(v.result.Warnings, warning)
		v.warned[warning.Code]++
	}
	return nil
}

// A verifyPlace is where an entry is. Its zero value names no entry.
type verifyPlace struct {
	named           bool
	index, sequence int64
	line            int
}

func (it *verifyItem) place() verifyPlace {
	return verifyPlace{named: true, index: it.index, sequence: it.Sequence, line: it.line}
}

type verifyFailure struct {
	verifyPlace
	err *fault.Error
}

func (p verifyPlace) fail(err *fault.Error) *verifyFailure { return &verifyFailure{p, err} }

func (v *verifier) report(f *verifyFailure) error {
	err := f.err.At(v.path, f.line)
	if f.named {
		v.result.FailingIndex, v.result.FailingSequence = &f.index, &f.sequence
		err.Message = fmt.Sprintf("sequence %d: %s", f.sequence, err.Message)
	}
	return err
}

func (v *verifier) warn(line int, code, format string, args ...any) {
	switch v.warned[code]++; {
	case v.warned[code] > maxWarningsOfACode:
		return
	case v.warned[code] == maxWarningsOfACode:
		format += "; later warnings of this kind are left out"
	}
	v.result.Warnings = append(v.result.Warnings, entryFault(code, format, args...).At(v.path, line))
}
