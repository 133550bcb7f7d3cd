package ledger

import (
	"context"
	"errors"
	"slices"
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
	// there may be none. Apply any signed revocation list to the store first.
	//
	// A key that the store trusts only for other purposes is not pinned. If the store's
	// first key has only free-form purposes, it can still be the genesis key, with the
	// warning "wrong-purpose". Entries by a key that the store has revoked as compromised
	// draw the warning "key-compromised".
	//
	// A key that took the chain over unannounced must be in good standing. So must one that
	// is the genesis key only because the keys before it were passed over. It is enough
	// that a later key of the chain is, if that key has signed an entry or the Head.
	// Otherwise the code is "key-not-current": a failure if the key lists purposes, and a
	// warning if it lists none.
	Trust *trust.Store

	// History is a key history, whose pin and expiry the caller has checked, and Ledger is
	// the chain's name in it ("unknown-ledger"). They take the place of keys and Trust.
	//
	// The first key registered for the ledger is its genesis key, and only a key registered
	// for it can take it over in an emergency. The chain must begin with the entries of
	// every seal, whatever the range ("chain-truncated", "root-mismatch").
	//
	// At any strictness, a [Suspect] entry in the range is a failure. That is an entry which
	// no seal covers, by a key that is compromised ("key-compromised"), that the history
	// holds for something else ("wrong-purpose"), or that took over and is not in good
	// standing, with no seal or later key to vouch for it ("key-not-current"). A key passes
	// the doubt on to those that it announces, up to one that is registered and in good standing.
	History *trust.History
	Ledger  string

	// At is when the standing of the store's keys is judged; now by default.
	At time.Time

	// Strictness turns some warnings into failures.
	Strictness Strictness

	// StdlibEd25519 has crypto/ed25519 check every Ed25519 signature. By default, a key
	// that has signed more than 256 entries is checked with this package's own tables,
	// which are faster and are tested to give the same verdicts.
	//
	// KEYTURN_STDLIB_ED25519=1 in the environment does the same for every verification
	// in the process, whatever this field says.
	StdlibEd25519 bool

	// StateFile is a file in which Verify remembers how far it came, and which it makes if
	// there is none. The chain must extend what that file has seen ("chain-truncated",
	// "chain-rewritten", "other-ledger"). Only a success moves the file on. From and To must be 0.
	//
	// Of the entries that were verified before, only the first, the last and those around
	// each change of key are read again, so damage to the others goes unnoticed. Verify
	// starts over if the keys, revocations, seals or strictness have changed, or if the
	// source is no [Seeker]. Once it has found a fault among those entries, it starts over
	// until it succeeds. Guard the file as you guard the trusted keys.
	StateFile string

	// Reread has every entry read, whatever the StateFile has seen.
	Reread bool
}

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

	// Stretches say which entries of the range are sealed, only signed, or suspect. They are
	// set under a key history, if the chain is intact and extends its seals. Entries then
	// counts the suspect ones too.
	Stretches []Stretch `json:"stretches,omitempty"`

	endsEarly bool // a range was asked for, so the last reign may not be the chain's last

	// With a state file or an index, Entries is the sum of Earlier and Checked. The Earlier
	// ones passed in an earlier run, and neither they nor their warnings were read again.
	Earlier int64 `json:"earlier,omitzero"`
	Checked int64 `json:"checked,omitzero"`

	// StartedOver says why the entries that an earlier run had verified were all read again.
	StartedOver string `json:"started_over,omitzero"`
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
	if opts.StateFile != "" {
		return verifyWithState(ctx, src, keys, opts)
	}
	v, refusal := newVerifier(nameOf(src), keys, opts)
	if refusal != nil {
		return Result{}, refusal
	}
	return v.verify(ctx, src)
}

func (v *verifier) verify(ctx context.Context, src Source) (Result, error) {
	err := v.run(ctx, src)
	v.result.OK = err == nil
	v.result.Reigns = v.keys.reigns
	v.result.endsEarly = v.opts.To != 0
	if !v.opts.CompromisedSince.IsZero() {
		v.result.Window = v.window.compute(v.keys.reigns, windowEvidence{
			valid:     v.result.OK,
			readToEnd: v.stage != stageStopped,
			damaged:   v.damaged > 0,
		})
	}
	return v.result, err
}

// A verifyStage says how far a verifier has come. A whole chain is one range.
type verifyStage int

const (
	stageBeforeRange verifyStage = iota // looking for the range's first entry
	stageInRange                        // applying every rule to each entry
	stageStopped                        // an entry failed, or the range is complete
)

// A verifier applies the rules to a chain's entries, one at a time and in order. A
// [pipeline] feeds it entries that were parsed and hashed on other cores.
type verifier struct {
	opts    VerifyOptions
	anchors anchors
	history *historyCheck // nil unless the anchors come from a key history
	path    string
	stage   verifyStage

	keys    succession
	checker *signatureChecker // for the key of the latest entry
	tree    tree              // over the entries that opts.Head covers
	window  windowTracker

	progress *progress // nil unless a checkpoint is wanted

	genesisShifted bool  // the genesis key is not the key that the caller put first
	seeksVoucher   bool  // the range is read, and fails unless a current key signs later
	headSigner     Key   // set once opts.Head is known to match the chain
	headEnd        int64 // the last sequence that opts.Head covers

	last    chainLink // the last entry accepted
	skipped bool      // a record has been skipped since that entry

	damaged int64    // how many records before the range did not verify
	suspect *failure // one of those, which may have been meant to begin the range

	// passed reaches the result whenever no change of key awaits its explanation.
	passed passedEntries

	failure *failure
	result  Result
	warned  map[string]int // how many warnings there have been of each code
}

func newVerifier(path string, keys []Key, opts VerifyOptions) (*verifier, *fault.Error) {
	if err := opts.checkRange(); err != nil {
		return nil, err
	}
	if opts.At.IsZero() {
		opts.At = time.Now()
	}
	if stdlibEd25519Required() {
		opts.StdlibEd25519 = true
	}
	trusted := anchorsOf(opts.Trust)
	var history *historyCheck
	if opts.History != nil || opts.Ledger != "" {
		var err *fault.Error
		history, err = newHistoryCheck(keys, opts)
		if err != nil {
			return nil, err
		}
		trusted = history.anchors
	}
	pins, err := trusted.pins(keys)
	if err != nil {
		return nil, err
	}
	ring, err := newKeyring(pins)
	if err != nil {
		return nil, err
	}
	v := &verifier{
		opts:    opts,
		anchors: trusted,
		history: history,
		path:    path,
		stage:   stageInRange,
		keys:    succession{ring: ring, active: ring.genesis()},
		window:  newWindowTracker(opts),
		warned:  map[string]int{},
	}
	v.genesisShifted = !ring.genesis().Public.Equal(trusted.firstKey(keys))
	if opts.From > 1 {
		v.stage = stageBeforeRange
	}
	return v, nil
}

func (o *VerifyOptions) checkRange() *fault.Error {
	endsBeforeStart := o.To != 0 && o.To < o.From
	if o.From < 0 || o.To < 0 || endsBeforeStart {
		return fault.New(fault.Usage, "bad-range", "%d to %d is not a range of sequences", o.From, o.To)
	}
	if o.Head != nil && o.From > 1 {
		return fault.New(fault.Usage, "bad-range",
			"a tree head covers the chain from its start, and the range starts at %d", o.From).
			WithHint("check the head and the range separately")
	}
	return nil
}

// run reads the chain and makes every check. It returns the first problem.
func (v *verifier) run(ctx context.Context, src Source) error {
	p := pipeline{verifier: v, records: v.result.Earlier}
	err := p.run(ctx, src)
	var torn *fault.Error
	if errors.Is(err, ErrTorn) {
		torn = fault.From(err, fault.Malformed, "torn-line")
	} else if err != nil {
		return err
	}
	if v.failure == nil {
		v.failure = v.checkEnd()
	}
	v.checkEmptyOrTorn(torn)
	if v.history != nil {
		v.checkAgainstHistory()
	} else {
		v.checkKeysAgainstStore()
	}
	if v.failure != nil {
		return v.report(v.failure)
	}
	return nil
}

// checkEnd makes the checks that wait for the last entry.
func (v *verifier) checkEnd() *failure {
	if err := v.progress.checkSeenReached(); err != nil {
		return &failure{err: err}
	}
	if failed := v.keys.checkExplained(); failed != nil {
		return failed
	}
	if v.history != nil {
		if failed := v.history.checkSealsReached(); failed != nil {
			return failed
		}
	}
	if failed := v.checkRangeReached(); failed != nil {
		return failed
	}
	if err := v.checkHead(); err != nil {
		return &failure{err: err}
	}
	if open := v.keys.open; open != nil && v.stage != stageStopped {
		v.result.Warnings = append(v.result.Warnings, openRotationWarning(v.path, *open))
	}
	return nil
}

// checkHead compares the chain with the signed tree head, if one was given.
func (v *verifier) checkHead() *fault.Error {
	head := v.opts.Head
	if head == nil {
		return nil
	}
	signer, err := v.anchors.verifyHead(head, v.keys.ring.trusted())
	if err != nil {
		return err
	}
	if v.tree.size() != head.TreeSize {
		return entryFault("chain-truncated",
			"the tree head covers %d entries, and the chain has %d", head.TreeSize, v.tree.size()).
			WithHint("entries have been cut off, or this copy is older than the head")
	}
	if v.tree.root() != head.RootHash {
		return entryFault("root-mismatch", "the first %d entries are not those that the tree head covers", head.TreeSize).
			WithHint("the chain has been rewritten, or the head is of another chain")
	}
	v.headSigner = signer
	if warning := v.headSignerWarning(); warning != nil {
		v.result.Warnings = append(v.result.Warnings, warning)
		v.warned[warning.Code]++
	}
	return nil
}

// headSignerWarning returns what the trust store has against the head's signer, or nil.
func (v *verifier) headSignerWarning() *fault.Error {
	// A head from before a theft is how the tamper window is narrowed, so this is no failure.
	if anchor, ok := v.anchors.compromised(v.headSigner.Public); ok {
		return compromisedHeadWarning(anchor)
	}
	if slices.ContainsFunc(v.keys.reigns, v.signedHead) {
		return nil
	}
	return v.anchors.headNotCurrent(v.headSigner, v.opts.At)
}

// signedHead reports whether the reign's key signed a tree head that matches the chain.
func (v *verifier) signedHead(reign Reign) bool {
	return v.headSigner.Public != nil && v.headSigner.Public.Equal(reign.Key.Public)
}
