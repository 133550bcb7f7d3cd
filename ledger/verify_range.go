package ledger

// seek takes a record that comes before the range has begun. It follows the keys
// through the entries whose signatures are good, and passes over the rest.
func (v *verifier) seek(items []verifyItem) *verifyFailure {
	it := &items[0]
	if it.malformed != nil {
		v.passOver(it.unreadable())
		return nil
	}
	linked := v.intact && v.follows(it)
	if it.Sequence == v.opts.From {
		return v.begin(items, linked)
	}
	k, err := v.authenticate(items)
	switch {
	case it.Sequence < v.opts.From:
		gap := v.intact && !linked
		if gap {
			v.keys.excuse()
		}
		if err != nil || v.keys.accept(it, k, gap || v.damaged > 0) != nil {
			v.passOver(nil)
			return nil
		}
		if gap {
			v.damaged++
		}
		v.advance(it)
		return nil
	case err != nil: // the damage may be to its sequence
		v.passOver(it.place().fail(err))
		return nil
	case linked: // the writer skipped the range's first sequence
		return v.begin(items, linked)
	case v.suspect != nil:
		return v.suspect
	default:
		return it.place().fail(entryFault("broken-link", "sequence %d, where the range starts, is not before it", v.opts.From).
			WithHint("an entry has been removed or moved here"))
	}
}

func (v *verifier) passOver(suspect *verifyFailure) {
	v.damaged++
	v.intact = false
	v.keys.excuse()
	if v.suspect == nil {
		v.suspect = suspect
	}
}

func (v *verifier) begin(items []verifyItem, linked bool) *verifyFailure {
	v.started = true
	if !linked {
		v.keys.excuse()
	}
	v.warn(items[0].line, "range-start", "the range starts at sequence %d, whose prior_hash is taken on trust", items[0].Sequence)
	if v.damaged > 0 {
		v.warn(0, "damage-before-range", "entries before the range that do not verify: %d; a key's retirement may be among them", v.damaged)
	}
	return v.judge(items, linked)
}
