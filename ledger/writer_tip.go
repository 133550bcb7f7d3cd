package ledger

import (
	"slices"
	"time"

	"github.com/keyturn/keyturn/fault"
)

// A writerTip is the end of a chain: all that a writer needs to go on.
type writerTip struct {
	entry  *Entry // nil if the chain is empty
	digest Digest
}

func writerTipOf(last []byte) (tip writerTip, err error) {
	if last == nil {
		return tip, nil
	}
	if tip.entry, err = ParseEntry(last); err == nil {
		tip.digest, err = tip.entry.Digest()
	}
	if err != nil {
		return writerTip{}, fault.New(fault.Malformed, "not-appendable", "nothing can be linked to the chain's last entry: %w", err).
			WithHint("verify the chain to find the damage")
	}
	return tip, nil
}

// place gives e the position after the tip.
func (t writerTip) place(e *Entry, now time.Time) {
	if t.entry == nil {
		e.Sequence, e.PriorHash, e.SystemTime = 1, genesisHash, clockAfter(0, now)
		return
	}
	e.Sequence, e.PriorHash, e.SystemTime = t.entry.Sequence+1, t.digest.String(), clockAfter(t.entry.SystemTime, now)
	e.SigFormatVersion = max(e.SigFormatVersion, t.entry.SigFormatVersion)
}

// admit returns the label under which k may sign the next entry.
func (t writerTip) admit(k *writerKey) (string, error) {
	last := t.entry
	if last == nil {
		return k.label, nil
	}
	if last.KeyScheme != k.scheme {
		return "", writerWrongKey("the chain's scheme is %.40q, and that of %s is %q", last.KeyScheme, k.public.ID(), k.scheme).
			WithHint("use the chain's current key; another scheme needs a new chain")
	}
	change := rotationOf(last)
	if last.EventType == typePlanned {
		return writerAdmitAfter(last, change, k)
	}
	switch {
	case last.SignedBy(k.public):
		return last.SignerKeyID, nil
	case slices.Contains(k.labels(), change.OldKeyID):
		return "", writerRetired(k, last.SignerKeyID)
	case slices.Contains(k.labels(), last.SignerKeyID):
		return "", writerWrongKey("entry %d bears the label of %s, but not its signature", last.Sequence, k.public.ID()).
			WithHint("verify the chain: the entry may have been altered")
	}
	return "", writerWrongKey("%s is not the chain's current key: entry %d is signed by %.200q", k.public.ID(), last.Sequence, last.SignerKeyID)
}

// writerAdmitAfter is [writerTip.admit] after a bridge, whose payload is c.
func writerAdmitAfter(bridge *Entry, c rotationPayload, k *writerKey) (string, error) {
	switch {
	case bridge.SignedBy(k.public):
		return "", writerRetired(k, c.NewKeyID)
	case k.announcedBy(c):
		return c.NewKeyID, nil
	}
	return "", writerWrongKey("%s is not the chain's current key: entry %d announces %.200q", k.public.ID(), bridge.Sequence, c.NewKeyID).
		WithHint("use the announced key, or finish the rotation by running it again")
}

func writerWrongKey(format string, args ...any) *fault.Error {
	return fault.New(fault.Signing, "wrong-key", format, args...).
		WithHint("use the chain's current key: a retired key never signs again, and a new one comes in by: keyturn chain rotate")
}

func writerRetired(k *writerKey, successor string) *fault.Error {
	return fault.New(fault.Signing, "key-retired", "the chain has retired %s", k.public.ID()).
		WithHint("use the chain's current key, %.200q", successor)
}
