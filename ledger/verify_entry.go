package ledger

import "github.com/keyturn/keyturn/fault"

// A verifier judges examined entries in the chain's order.
type verifier struct {
	opts    VerifyOptions
	anchors anchors
	path    string
	keys    succession
	checker *verifyChecker
	tree    tree
	window  windowTracker

	last   verifyLink // the last entry accepted
	intact bool       // no record has been passed over since

	started bool           // the range has begun
	damaged int64          // entries before it that did not verify
	suspect *verifyFailure // one of those, which may have been meant to begin it

	// The range so far. It reaches the result once no change of key is pending.
	counted, first int64
	lastCounted    verifyLink

	finished bool
	failure  *verifyFailure
	result   Result
	warned   map[string]int
}

// A verifyLink is what an entry requires of the next. It is zero before the first.
type verifyLink struct {
	digest   Digest
	sequence int64
	version  int
	clock    uint64
	hybrid   bool
}

// guess returns the key and the label that the next entries most likely have.
func (v *verifier) guess() (*verifyChecker, string) {
	if v.checker == nil {
		return nil, ""
	}
	return v.checker, v.checker.key.label
}

// take judges the first item. The others are those that follow it in its batch.
func (v *verifier) take(items []verifyItem) {
	if v.started {
		v.failure = v.judge(items, true)
	} else {
		v.failure = v.seek(items)
	}
	pastRange := v.started && v.opts.To > 0 && v.last.sequence >= v.opts.To
	v.finished = v.failure != nil || pastRange && !v.wantsLeaves() && !v.keys.pending()
}

func (v *verifier) wantsLeaves() bool {
	return v.opts.Head != nil && v.tree.size() < v.opts.Head.TreeSize
}

func (v *verifier) follows(it *verifyItem) bool {
	if v.last.sequence == 0 {
		return it.PriorHash == genesisHash
	}
	return v.last.digest.spelledAs(it.PriorHash)
}

// judge applies every rule to an entry. Unless linked, it is the first of a range
// and the entry before it is damaged or missing.
func (v *verifier) judge(items []verifyItem, linked bool) *verifyFailure {
	it := &items[0]
	if it.malformed != nil {
		return it.unreadable()
	}
	if linked && it.flaw == nil {
		if err := v.checkLink(it); err != nil {
			return it.place().fail(err)
		}
	}
	k, err := v.authenticate(items)
	if err != nil {
		return it.place().fail(v.explainUnknownSigner(it, err))
	}
	if it.unknown != "" && v.opts.Strictness >= Firm {
		return it.place().fail(entryFault("unknown-member", "it has a member %s, which is not signed", it.unknown).
			WithHint("if a ledger is what you expect, judge it with: keyturn chain verify LEDGER --trust FILE"))
	}
	if failure := v.keys.accept(it, k, !linked); failure != nil {
		return failure
	}
	if v.opts.To == 0 || it.Sequence <= v.opts.To {
		v.count(it, linked)
	}
	if r := &v.result; !v.keys.pending() {
		r.Entries, r.FirstSequence, r.LastSequence, r.LastDigest = v.counted, v.first, v.lastCounted.sequence, v.lastCounted.digest
	}
	if v.wantsLeaves() {
		v.tree.add(it.digest)
	}
	v.advance(it)
	return nil
}

func (it *verifyItem) unreadable() *verifyFailure {
	if it.line == 0 {
		err := it.malformed
		return &verifyFailure{err: fault.New(err.Kind, err.Code, "entry %d in stored order: %s", it.index+1, err.Message)}
	}
	return verifyPlace{line: it.line + max(it.malformed.Line-1, 0)}.fail(it.malformed)
}

func (v *verifier) checkLink(it *verifyItem) *fault.Error {
	switch follows := v.follows(it); {
	case !follows && v.last.sequence == 0:
		return entryFault("broken-link", "it comes first, and its prior_hash is not that of a first entry").
			WithHint("the start of the chain is missing; to check what is left, verify from sequence %d", it.Sequence)
	case !follows:
		return entryFault("broken-link", "its prior_hash is not the digest of the entry before it, sequence %d", v.last.sequence).
			WithHint("an entry has been removed, added, moved or changed here")
	case it.Sequence <= v.last.sequence:
		return entryFault("bad-sequence", "it follows sequence %d, and sequences must rise", v.last.sequence)
	case it.SigFormatVersion < v.last.version:
		return entryFault("version-fell", "it is of format %d, after format %d", it.SigFormatVersion, v.last.version)
	case v.last.sequence > 0 && v.last.hybrid != (it.KeyScheme == entrySchemeHybrid):
		return entryFault("scheme-mismatch", "its key_scheme is %s, and a chain cannot change that", it.KeyScheme)
	}
	return nil
}

// authenticate returns the trusted key, active or not, that signed the first item.
func (v *verifier) authenticate(items []verifyItem) (*ringKey, *fault.Error) {
	it := &items[0]
	if it.flaw != nil {
		return nil, it.flaw
	}
	k, err := v.keys.signer(it.SignerKeyID)
	if err != nil {
		return nil, err
	}
	if it.KeyScheme != entryScheme(k.Public) {
		return nil, entryFault("scheme-mismatch", "its key_scheme is %s, and the trusted key is %s", it.KeyScheme, k.Public.Algorithm()).
			WithHint("pin both halves of a hybrid chain's key, and only the Ed25519 key of any other")
	}
	if it.checkedBy != k {
		if v.checker == nil || v.checker.key != k {
			v.checker = newVerifyChecker(k)
		}
		v.checker.checkRun(items)
	}
	switch {
	case it.checkedBy == k && it.forgery == "":
		return k, nil
	case len(v.keys.reigns) > 0 && !v.keys.ring.names(it.SignerKeyID, k):
		return nil, successionUnpinned(it.SignerKeyID)
	default:
		return nil, entryFault("bad-signature", "%s (checked under %s)", it.forgery, k.Public.ID())
	}
}

func (v *verifier) count(it *verifyItem, linked bool) {
	if linked && it.Sequence != v.last.sequence+1 {
		v.warn(it.line, "sequence-gap", "sequence %d comes where %d was due; the link between the entries holds", it.Sequence, v.last.sequence+1)
	}
	if linked && it.SystemTime < v.last.clock {
		v.warn(it.line, "clock-backwards", "sequence %d is dated before the entry that it follows", it.Sequence)
	}
	if it.unknown != "" {
		v.warn(it.line, "unknown-member", "sequence %d has a member %s, which is not signed", it.Sequence, it.unknown)
	}
	if v.counted == 0 {
		v.first = it.Sequence
	}
	v.counted++
	v.lastCounted = verifyLink{digest: it.digest, sequence: it.Sequence}
}

func (v *verifier) advance(it *verifyItem) {
	v.last = verifyLink{it.digest, it.Sequence, it.SigFormatVersion, it.SystemTime, it.KeyScheme == entrySchemeHybrid}
	v.intact, v.suspect = true, nil
	v.window.note(it)
}
