package pkcs11

import "slices"

// abandon removes the draft's objects after a failure. It returns that failure, with
// a hint unless a search shows that nothing is left.
func (d *draft) abandon(failure error) error {
	for _, h := range d.objects {
		_ = d.destroy(d.id, h) // the search below is what counts
	}
	if d.isRemoved(failure) {
		return failure
	}
	return mayBeLeft(explain(failure, "make the key at "+d.at.String()), d.at)
}

// isRemoved searches by the label, and not only for the draft's objects: a call that
// failed may have made one all the same, and never told its handle.
func (d *draft) isRemoved(failure error) bool {
	found, err := d.findNamed(attribute{typ: ckaLabel, value: []byte(d.at.object)})
	if err != nil {
		return false
	}
	if asFault(failure).Code == "key-exists" { // another process has the label too
		return !slices.ContainsFunc(found, func(h handle) bool { return slices.Contains(d.objects, h) })
	}
	return len(found) == 0
}

// mayBeLeft adds to a failure's hint that a part of the key at u may be in the token.
func mayBeLeft(failure error, u uri) error {
	f := asFault(failure)
	return f.WithHint("%s; objects labelled %q may be left in the token, so look for them before you use that name",
		f.Hint, u.object)
}
