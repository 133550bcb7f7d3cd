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

// parseTip reads the chain's last entry, which is nil if the chain is empty.
func parseTip(last []byte) (writerTip, error) {
	if last == nil {
		return writerTip{}, nil
	}
	entry, digest, err := parseWithDigest(last)
	if err != nil {
		return writerTip{}, fault.New(fault.Malformed, "not-appendable",
			"nothing can be linked to the chain's last entry: %w", err).
			WithHint("verify the chain to find the damage")
	}
	return writerTip{entry: entry, digest: digest}, nil
}

// place gives e the position after the tip.
func (t writerTip) place(e *Entry, now time.Time) {
	if t.entry == nil {
		e.Sequence = 1
		e.PriorHash = genesisHash
		e.SystemTime = nextSystemTime(0, now)
		return
	}
	e.Sequence = t.entry.Sequence + 1
	e.PriorHash = t.digest.String()
	e.SystemTime = nextSystemTime(t.entry.SystemTime, now)
	e.SigFormatVersion = max(e.SigFormatVersion, t.entry.SigFormatVersion)
}

// labelFor returns the label under which k may sign the next entry. It fails if k may not sign it.
func (t writerTip) labelFor(k *writerKey) (string, error) {
	last := t.entry
	if last == nil {
		return k.label, nil
	}
	if last.KeyScheme != k.scheme {
		return "", wrongKeyError("the chain's scheme is %.40q, and that of %s is %q",
			last.KeyScheme, k.public.ID(), k.scheme).
			WithHint("use the chain's current key; another scheme needs a new chain")
	}
	change := rotationOf(last)
	if last.EventType == typePlanned {
		return labelAfterBridge(last, change, k)
	}
	switch {
	case last.SignedBy(k.public):
		return last.SignerKeyID, nil
	case slices.Contains(k.labels(), change.OldKeyID):
		return "", retiredKeyError(k, last.SignerKeyID)
	case slices.Contains(k.labels(), last.SignerKeyID):
		return "", wrongKeyError("entry %d bears the label of %s, but not its signature", last.Sequence, k.public.ID()).
			WithHint("verify the chain: the entry may have been altered")
	}
	return "", wrongKeyError("%s is not the chain's current key: entry %d is signed by %.200q",
		k.public.ID(), last.Sequence, last.SignerKeyID)
}

// labelAfterBridge is [writerTip.labelFor] after a bridge, whose payload is c.
func labelAfterBridge(bridge *Entry, c rotationPayload, k *writerKey) (string, error) {
	switch {
	case bridge.SignedBy(k.public):
		return "", retiredByBridgeError(k, c.NewKeyID)
	case k.announcedBy(c):
		return c.NewKeyID, nil
	}
	err := wrongKeyError("%s is not the chain's current key: entry %d announces %.200q",
		k.public.ID(), bridge.Sequence, c.NewKeyID)
	if !c.hasKeyBytes() {
		return "", err.WithHint("if that label means this key, say so with `keyturn trust add KEY --kid LABEL --trust FILE`, " +
			"and then run `keyturn chain rotate LEDGER --key KEY --complete --trust FILE`")
	}
	return "", err.WithHint("the rotation is open, and %s", completionHint("LEDGER"))
}

// retiredByBridgeError is for the old key of a rotation that is still open.
func retiredByBridgeError(k *writerKey, successor string) *fault.Error {
	return fault.New(fault.Signing, "key-retired", "the chain has retired %s, which announced %.200q",
		k.public.ID(), successor).
		WithHint("go on with %.200q; the rotation is open, and %s", successor, completionHint("LEDGER"))
}

func wrongKeyError(format string, args ...any) *fault.Error {
	return fault.New(fault.Signing, "wrong-key", format, args...).
		WithHint("use the chain's current key: a retired key never signs again, " +
			"and a new one comes in by: keyturn chain rotate")
}

func retiredKeyError(k *writerKey, successor string) *fault.Error {
	return fault.New(fault.Signing, "key-retired", "the chain has retired %s", k.public.ID()).
		WithHint("use the chain's current key, %.200q", successor)
}
