package ledger

import "github.com/keyturn/keyturn/fault"

// A chainLink is what an entry requires of the next. It is zero before the first.
type chainLink struct {
	digest   Digest
	sequence int64
	version  int
	clock    uint64
	hybrid   bool
}

// passedEntries sums up the entries of the range that have passed so far.
type passedEntries struct {
	count         int64
	firstSequence int64
	lastSequence  int64
	lastDigest    Digest
}

// next takes the chain's next entry, c. The entries of its batch from c on are in
// upcoming, so that their signatures can be checked together with c's.
func (v *verifier) next(c *candidate, upcoming []candidate) {
	if v.stage == stageBeforeRange {
		v.failure = v.seekRange(c, upcoming)
	} else {
		v.failure = v.checkEntry(c, upcoming, true)
	}
	if v.failure != nil || v.rangeIsComplete() {
		v.stage = stageStopped
	}
}

// headNeedsMore reports whether the tree head covers entries that are still to come.
func (v *verifier) headNeedsMore() bool {
	return v.opts.Head != nil && v.tree.size() < v.opts.Head.TreeSize
}

// checkEntry applies every rule to an entry. If linked is false, the entry is the first
// of a range, and the one before it is damaged or missing.
func (v *verifier) checkEntry(c *candidate, upcoming []candidate, linked bool) *failure {
	if c.malformed != nil {
		return c.parseFailure()
	}
	if linked && c.invalid == nil {
		if err := v.checkLink(c); err != nil {
			return c.fail(err)
		}
	}
	if failed := v.checkSigner(c, upcoming, linked); failed != nil {
		return failed
	}
	if failed := v.noteProgress(c); failed != nil {
		return failed
	}

	inRange := v.opts.To == 0 || c.Sequence <= v.opts.To
	if failed := v.noteForHistory(c, inRange); failed != nil {
		return failed
	}
	if inRange {
		v.warnAboutEntry(c, linked)
		v.passed.add(c)
	}
	if !v.keys.awaitsExplanation() {
		v.passed.copyTo(&v.result)
	}
	if v.headNeedsMore() {
		v.tree.add(c.digest)
		v.headEnd = c.Sequence
	}
	v.advance(c)
	return nil
}

// checkSigner applies the rules about who signed an entry, and follows any change of key.
func (v *verifier) checkSigner(c *candidate, upcoming []candidate, linked bool) *failure {
	signer, err := v.authenticate(c, upcoming)
	if err != nil {
		return c.fail(v.explainUnknownSigner(c, err))
	}
	if c.unknown != "" && v.opts.Strictness >= Firm {
		return c.fail(entryFault("unknown-member", "it has a member %s, which is not signed", c.unknown).
			WithHint("if a ledger is what you expect, judge it with: keyturn chain verify LEDGER --trust FILE"))
	}
	if failed := v.keys.accept(c, signer, !linked); failed != nil {
		return v.explainWrongGenesis(c, failed)
	}
	return nil
}

// followsLast reports whether c names the last accepted entry as the one before it.
func (v *verifier) followsLast(c *candidate) bool {
	if v.last.sequence == 0 {
		return c.PriorHash == genesisHash
	}
	return v.last.digest.spelledAs(c.PriorHash)
}

// checkLink applies the rules that tie an entry to the one before it.
func (v *verifier) checkLink(c *candidate) *fault.Error {
	isFirst := v.last.sequence == 0
	follows := v.followsLast(c)
	isHybrid := c.KeyScheme == entrySchemeHybrid
	switch {
	case !follows && isFirst:
		return entryFault("broken-link", "it comes first, and its prior_hash is not that of a first entry").
			WithHint("the start of the chain is missing; to check what is left, verify from sequence %d", c.Sequence)
	case !follows:
		return entryFault("broken-link",
			"its prior_hash is not the digest of the entry before it, sequence %d", v.last.sequence).
			WithHint("an entry has been removed, added, moved or changed here")
	case c.Sequence <= v.last.sequence:
		return entryFault("bad-sequence", "it follows sequence %d, and sequences must rise", v.last.sequence)
	case c.SigFormatVersion < v.last.version:
		return entryFault("version-fell", "it is of format %d, after format %d", c.SigFormatVersion, v.last.version)
	case !isFirst && isHybrid != v.last.hybrid:
		return entryFault("scheme-mismatch", "its key_scheme is %s, and a chain cannot change that", c.KeyScheme)
	}
	return nil
}

// authenticate returns the trusted key that signed c. Whether that key may sign at
// this place in the chain is for [succession.accept] to say.
func (v *verifier) authenticate(c *candidate, upcoming []candidate) (*ringKey, *fault.Error) {
	if c.invalid != nil {
		return nil, c.invalid
	}
	if len(v.anchors) == 0 {
		v.keys.nameUnnamedPin(c)
	}
	k, err := v.keys.keyForLabel(c.SignerKeyID)
	if err != nil && v.history != nil && v.labelRegisteredSigner(c) {
		k, err = v.keys.keyForLabel(c.SignerKeyID)
	}
	if err != nil {
		return nil, err
	}
	if c.KeyScheme != entryScheme(k.Public) {
		return nil, entryFault("scheme-mismatch",
			"its key_scheme is %s, and the trusted key is %s", c.KeyScheme, k.Public.Algorithm()).
			WithHint("pin both halves of a hybrid chain's key, and only the Ed25519 key of any other")
	}
	// A verdict that was reached ahead of time counts only if it is under this very key.
	if c.checkedBy != k {
		v.checkerFor(k).checkRun(upcoming)
	}
	if c.checkedBy == k && c.signatureProblem == "" {
		return k, nil
	}
	if len(v.keys.reigns) > 0 && !v.keys.ring.names(c.SignerKeyID, k) {
		return nil, unknownKeyError(c.SignerKeyID)
	}
	return nil, entryFault("bad-signature", "%s (checked under %s)", c.signatureProblem, k.Public.ID())
}

// checkerFor returns the checker of k, and drops that of any other key.
func (v *verifier) checkerFor(k *ringKey) *signatureChecker {
	if v.checker == nil || v.checker.key != k {
		v.checker = newSignatureChecker(k, v.opts.StdlibEd25519)
	}
	return v.checker
}

// warnAboutEntry reports what is odd about an entry that has passed.
func (v *verifier) warnAboutEntry(c *candidate, linked bool) {
	due := v.last.sequence + 1
	if linked && c.Sequence != due {
		v.warn(c.line, "sequence-gap",
			"sequence %d comes where %d was due; the link between the entries holds", c.Sequence, due)
	}
	if linked && c.SystemTime < v.last.clock {
		v.warn(c.line, "clock-backwards", "sequence %d is dated before the entry that it follows", c.Sequence)
	}
	if c.unknown != "" {
		v.warn(c.line, "unknown-member", "sequence %d has a member %s, which is not signed", c.Sequence, c.unknown)
	}
}

// advance makes c the entry that the next must follow.
func (v *verifier) advance(c *candidate) {
	v.last = chainLink{
		digest:   c.digest,
		sequence: c.Sequence,
		version:  c.SigFormatVersion,
		clock:    c.SystemTime,
		hybrid:   c.KeyScheme == entrySchemeHybrid,
	}
	v.skipped = false
	v.suspect = nil
	v.window.note(c)
}

func (p *passedEntries) add(c *candidate) {
	if p.count == 0 {
		p.firstSequence = c.Sequence
	}
	p.count++
	p.lastSequence = c.Sequence
	p.lastDigest = c.digest
}

func (p *passedEntries) copyTo(result *Result) {
	result.Entries = p.count
	result.FirstSequence = p.firstSequence
	result.LastSequence = p.lastSequence
	result.LastDigest = p.lastDigest
}
