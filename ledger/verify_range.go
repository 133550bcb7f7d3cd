package ledger

// seekRange takes a record that comes before the range has begun. It follows the keys
// through the entries whose signatures are good, and skips the rest.
func (v *verifier) seekRange(c *candidate, upcoming []candidate) *failure {
	if c.malformed != nil {
		v.skip(c.parseFailure())
		return nil
	}
	linked := !v.skipped && v.followsLast(c)
	if c.Sequence == v.opts.From {
		return v.beginRange(c, upcoming, linked)
	}
	if c.Sequence < v.opts.From {
		return v.followKeys(c, upcoming, linked)
	}

	// The entry claims to come after the range's first, which has not been seen.
	if _, err := v.authenticate(c, upcoming); err != nil {
		v.skip(c.fail(err)) // the damage may be to its sequence
		return nil
	}
	if linked {
		return v.beginRange(c, upcoming, linked) // the writer left out the range's first sequence
	}
	if v.suspect != nil {
		return v.suspect
	}
	return c.fail(entryFault("broken-link", "sequence %d, where the range starts, is not before it", v.opts.From).
		WithHint("an entry has been removed or moved here"))
}

// followKeys takes an entry before the range, which matters only for its changes of key
// and for the seals that cover it.
func (v *verifier) followKeys(c *candidate, upcoming []candidate, linked bool) *failure {
	signer, err := v.authenticate(c, upcoming)
	if err != nil {
		v.skip(nil)
		return nil
	}
	followsGap := !v.skipped && !linked
	if followsGap {
		v.keys.noteDamage()
	}
	afterDamage := followsGap || v.damaged > 0
	if failed := v.keys.accept(c, signer, afterDamage); failed != nil {
		v.skip(nil)
		return nil
	}
	if followsGap {
		v.damaged++
	}
	v.advance(c)
	return v.noteForHistory(c, false)
}

// skip passes over a damaged record before the range. If the record may have been the
// range's first entry, suspect is what to report should that entry never be found.
func (v *verifier) skip(suspect *failure) {
	v.damaged++
	v.skipped = true
	v.keys.noteDamage()
	if v.suspect == nil {
		v.suspect = suspect
	}
}

// beginRange checks the range's first entry.
func (v *verifier) beginRange(c *candidate, upcoming []candidate, linked bool) *failure {
	v.stage = stageInRange
	if !linked {
		v.keys.noteDamage()
	}
	v.warn(c.line, "range-start", "the range starts at sequence %d, whose prior_hash is taken on trust", c.Sequence)
	if v.damaged > 0 {
		v.warn(0, "damage-before-range",
			"entries before the range that do not verify: %d; a key's retirement may be among them", v.damaged)
	}
	return v.checkEntry(c, upcoming, linked)
}

// rangeIsComplete reports whether no later entry is needed. A tree head can need entries
// past the range's end. So can a change of key that is not yet explained or vouched for.
func (v *verifier) rangeIsComplete() bool {
	if v.stage != stageInRange || v.opts.To == 0 || v.last.sequence < v.opts.To {
		return false
	}
	if v.headNeedsMore() || v.keys.awaitsExplanation() {
		return false
	}
	if v.history != nil {
		return !v.history.needsMore()
	}
	return !v.awaitsVoucher()
}

// checkRangeReached fails a chain that ended too early for the range.
func (v *verifier) checkRangeReached() *failure {
	neverBegan := v.stage == stageBeforeRange
	if neverBegan && v.suspect != nil {
		return v.suspect
	}
	wanted := max(v.opts.From, v.opts.To)
	if wanted > 0 && (neverBegan || v.last.sequence < wanted) {
		err := entryFault("range-not-reached", "the chain ends at sequence %d, before %d", v.last.sequence, wanted)
		return &failure{err: err}
	}
	if v.result.Entries == 0 && v.opts.To > 0 {
		return &failure{err: entryFault("range-not-reached", "the chain has no entry in the range")}
	}
	return nil
}
