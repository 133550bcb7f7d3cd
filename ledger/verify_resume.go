package ledger

import (
	"bytes"
	"context"
	"errors"
)

// A resumption is one verification of a whole chain that may go on from a checkpoint.
type resumption struct {
	keys []Key
	opts VerifyOptions
	seen *checkpoint // nil at the first run

	// onlyWarn and index are as in [progress]. The index is filled only if every entry is read.
	onlyWarn bool
	index    *blockIndex
}

// verify checks the entries after the checkpoint if it can, and otherwise all of them. It
// returns the verifier that did so, whose checkpoint may be taken if the error is nil.
func (r resumption) verify(ctx context.Context, src Source) (*verifier, Result, error) {
	v, err := r.newVerifier(src)
	if err != nil {
		return nil, Result{}, err
	}
	startedOver := ""
	if r.seen.entries() > 0 {
		var rest Source
		rest, startedOver = v.resume(ctx, src, r.seen)
		if startedOver == "" {
			return v.verifyAndCount(ctx, rest)
		}
		// The attempt may have taken the verifier part of the way.
		v, err = r.newVerifier(src)
		if err != nil {
			return nil, Result{}, err
		}
	}
	v.progress.index = r.index
	v.result.StartedOver = startedOver
	return v.verifyAndCount(ctx, src)
}

func (r resumption) newVerifier(src Source) (*verifier, error) {
	v, refusal := newVerifier(nameOf(src), r.keys, r.opts)
	if refusal != nil {
		return nil, refusal
	}
	v.progress = &progress{trust: v.trustDigest(r.keys), seen: r.seen, onlyWarn: r.onlyWarn}
	return v, nil
}

func (v *verifier) verifyAndCount(ctx context.Context, src Source) (*verifier, Result, error) {
	result, err := v.verify(ctx, src)
	result.Checked = result.Entries - result.Earlier
	if err != nil {
		result.StartedOver = "" // the error says more
	}
	return v, result, err
}

// resume brings a new verifier to where the checkpoint was taken, and returns the entries
// that come after it. If it cannot, it says why, and the verifier must be dropped.
func (v *verifier) resume(ctx context.Context, src Source, seen *checkpoint) (rest Source, whyNot string) {
	if why := v.whyStartOver(seen); why != "" {
		return nil, why
	}
	const cannotSeek = "only a database or a file of JSON Lines in UTF-8 can be read from the middle"
	seeker, ok := src.(Seeker)
	if !ok {
		return nil, cannotSeek
	}
	if seen.lastLandmark().Position == 0 {
		return nil, "the last run read the ledger from a pipe, an export or UTF-16"
	}
	// Whatever is wrong here, a verification from the start finds it too, and can name it better.
	const moved = "an entry that was verified before has changed, has moved or is gone"
	var lastText []byte
	for _, l := range seen.Landmarks {
		record, err := readRecordAt(ctx, seeker, l.place())
		if l.Index == 0 && errors.Is(err, ErrCannotSeek) {
			return nil, cannotSeek
		}
		if err != nil || !v.replay(record, l) {
			return nil, moved
		}
		lastText = record.JSON
	}
	if len(v.keys.reigns) != len(seen.Reigns) || v.keys.awaitsExplanation() {
		return nil, moved
	}
	v.restore(seen)
	return entriesAfter{src: seeker, place: seen.lastLandmark().place(), text: lastText}, ""
}

// whyStartOver says what keeps the checkpoint from serving this verification, or returns "".
func (v *verifier) whyStartOver(seen *checkpoint) string {
	head := v.opts.Head
	switch {
	case seen.Failed:
		return "an earlier run failed among the entries that were verified before"
	case v.opts.Reread:
		return "that was asked for"
	case seen.Trust != v.progress.trust:
		return "the trusted keys, their revocations or the seals have changed"
	case seen.Strictness != v.opts.Strictness:
		return "the strictness has changed"
	case !v.opts.CompromisedSince.IsZero():
		return "a tamper window needs every entry's date"
	case head != nil && head.TreeSize < seen.entries() && !seen.hasTreeFor(head):
		return "the head ends among the entries that were verified before"
	}
	return ""
}

func (c *checkpoint) hasTreeFor(head *Head) bool {
	return c.Head != nil && c.Head.Tree.Size == head.TreeSize
}

// readRecordAt returns a copy of one record.
func readRecordAt(ctx context.Context, src Seeker, place Place) (Record, error) {
	var found Record
	err := src.ScanFrom(ctx, place, 1, func(record Record) error {
		found = record
		found.JSON = bytes.Clone(record.JSON)
		return nil
	})
	return found, err
}

// replay verifies a landmark's entry again, and counts the entries since the landmark before
// it, which have the same key. It reports whether the entry is as it was.
func (v *verifier) replay(record Record, l landmark) bool {
	var b batch
	b.add(record, l.Index)
	b.prepare(nil, "")
	c := &b.candidates[0]
	if c.malformed != nil || c.digest != l.Digest {
		return false
	}
	if failed := v.checkSigner(c, b.candidates, true); failed != nil {
		return false
	}
	unread := l.Index - v.passed.count
	v.keys.reigns[c.reign].Entries += unread
	if v.history != nil {
		v.history.replay(c, &v.keys.reigns[c.reign], unread)
	}
	v.passed.add(c)
	v.passed.count += unread
	v.noteLandmark(c)
	v.advance(c)
	return true
}

// restore takes from the checkpoint what its landmarks do not show.
func (v *verifier) restore(seen *checkpoint) {
	for i, dates := range seen.Reigns {
		v.keys.reigns[i].Earliest = dates.Earliest
		v.keys.reigns[i].Latest = dates.Latest
	}
	v.progress.tree = seen.Tree.tree()
	v.passed.copyTo(&v.result)
	v.result.Earlier = seen.entries()
	if v.history != nil {
		// The checkpoint was taken under these very seals, of a chain that matched them all.
		v.history.sealsMatched = len(v.history.seals)
	}
	head := v.opts.Head
	if head == nil {
		return
	}
	if head.TreeSize >= seen.entries() {
		v.tree = seen.Tree.tree()
		v.headEnd = v.last.sequence
		return
	}
	v.tree = seen.Head.Tree.tree()
	v.headEnd = seen.Head.LastSequence
}

// entriesAfter is the part of a chain that follows one record.
type entriesAfter struct {
	src   Seeker
	place Place
	text  []byte // of that record, when it was verified
}

// Scan implements [Source].
func (e entriesAfter) Scan(ctx context.Context, yield func(Record) error) error {
	changed := chainChangedError(e.src)
	found := false
	err := e.src.ScanFrom(ctx, e.place, 0, func(record Record) error {
		if found {
			return yield(record)
		}
		found = true
		if !bytes.Equal(record.JSON, e.text) {
			return changed
		}
		return nil
	})
	sawNothing := !found && (err == nil || errors.Is(err, ErrTorn))
	if sawNothing || errors.Is(err, ErrCannotSeek) {
		return changed
	}
	return err
}

func chainChangedError(src Source) error {
	return entryFault("chain-changed", "the chain was rewritten while it was being read").At(nameOf(src), 0)
}
