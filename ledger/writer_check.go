package ledger

import (
	"strings"
	"time"
)

const (
	// maxEscapeGrowth is how many bytes one byte of an event can become in its entry.
	maxEscapeGrowth = len(`\u007f`)

	// maxEntryOverhead is ample for all that an entry holds besides its event and label.
	maxEntryOverhead = 256 << 10
)

// CheckSize fails with the code "too-large" if the event's entry would be over the
// size limit once it has this writer's label and signatures, and the sequence that
// it would get after as many other events as ahead. With [ParseEvent], it lets a
// caller check all its input before it appends any.
//
// It does no I/O, and goes by the chain as the writer last saw it: see [Writer.Attach].
func (w *Writer) CheckSize(event Event, ahead int64) error {
	k := w.current()
	tip := w.lastPlace().tip
	longestLabel := len(k.label)
	if tip.entry != nil {
		longestLabel = max(longestLabel, len(tip.entry.SignerKeyID))
	}
	if maxEscapeGrowth*(event.size()+longestLabel)+maxEntryOverhead < maxEntrySize {
		return nil
	}

	// The event is near the limit, so make its entry, with stand-ins for the signatures.
	var e Entry
	now := time.Now()
	if err := event.draft(&e, now); err != nil {
		return err
	}
	tip.place(&e, now)
	e.Sequence += ahead
	e.KeyScheme = k.scheme
	e.SignerKeyID = k.label
	if label, err := tip.labelFor(k); err == nil {
		e.SignerKeyID = label
	}
	e.Signature = strings.Repeat("A", ed25519SignatureChars)
	if k.ml != nil {
		e.MLDSA65Sig = new(strings.Repeat("0", mldsa65SignatureChars))
		e.MLDSA65Pub = &k.mlHex
	}
	if len(e.AppendJSON(nil)) > maxEntrySize {
		return eventTooLarge()
	}
	return nil
}

// size counts the bytes that the caller has given.
func (v *Event) size() int {
	size := len(v.Payload) + len(v.Type) + len(v.Actor) + len(v.EpisodeID) + len(v.CorrelationID) +
		len(v.CausationID) + len(v.TraceID) + len(v.SpanID) + len(v.ValidFrom) + len(v.ValidTo)
	if v.Principal != nil {
		size += len(v.Principal.KeyID) + len(v.Principal.Claims)
	}
	return size
}
