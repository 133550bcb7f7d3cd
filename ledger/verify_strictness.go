package ledger

import (
	"cmp"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

// A Strictness says which doubts about an intact chain are failures. Each level
// fails all that the levels before it do.
type Strictness int

const (
	// Tolerant reports doubts as warnings. It suits an audit of a known ledger, which
	// must stay readable after one of its keys was stolen.
	Tolerant Strictness = iota

	// Firm fails a chain that has no entries ("nothing-to-verify"), a member that
	// nothing signs ("unknown-member"), or entries by a key that the trust store has
	// revoked as compromised ("key-compromised"). It suits a file of unknown origin.
	Firm

	// Strict also fails a torn last line ("torn-line"), and any takeover by a key
	// that is not in good standing in the trust store ("key-not-current").
	Strict
)

// failOrWarn records err as the failure if the verification is at least as strict as
// failsAt, and otherwise as a warning. An earlier failure is kept.
func (v *verifier) failOrWarn(failsAt Strictness, err *fault.Error) {
	if v.opts.Strictness >= failsAt && v.failure == nil {
		v.failure = &failure{at: location{line: err.Line}, err: err.WithKind(fault.Verification)}
		return
	}
	v.warned[err.Code]++
	if v.warned[err.Code] <= maxWarningsOfACode {
		v.result.Warnings = append(v.result.Warnings, err.At(v.path, err.Line))
	}
}

// checkEmptyOrTorn deals with a chain that has no entries, or whose last line is torn.
// The error torn is nil if that line is whole.
func (v *verifier) checkEmptyOrTorn(torn *fault.Error) {
	isEmpty := v.failure == nil && v.result.Entries == 0
	switch {
	case isEmpty && torn != nil:
		err := entryFault("nothing-to-verify",
			"it has no whole entry, only an unfinished line, so no signature was checked").
			WithHint("if this is a ledger, it was cut short or its first append never finished")
		v.failure = &failure{err: err}
	case isEmpty && v.opts.Strictness >= Firm:
		v.failure = &failure{err: entryFault("nothing-to-verify", "it has no entries, so no signature was checked")}
	case torn != nil:
		v.failOrWarn(Strict, torn)
	}
}

// checkKeysAgainstStore compares each key that signed with what the trust store says of it.
func (v *verifier) checkKeysAgainstStore() {
	if len(v.anchors) == 0 {
		return
	}
	for i, reign := range v.keys.reigns {
		if reign.Entries == 0 {
			continue
		}
		v.checkRevocation(reign)
		if failsAt, err := v.checkStanding(i); err != nil {
			v.failOrWarn(failsAt, err)
		}
		v.checkReignPurpose(reign)
	}
}

// checkReignPurpose reports a reign whose key the store trusts only for other purposes.
// Such a key was announced by a planned rotation, or is a genesis key of free-form purposes.
func (v *verifier) checkReignPurpose(reign Reign) {
	err := v.anchors.checkPurpose(reign.Key.Public)
	if err == nil {
		return
	}
	switch {
	case reign.Began == reignEmergency: // seen only in a range, after entries that do not verify
		v.failOrWarn(Tolerant, err)
	case reign.Pinned:
		v.result.Warnings = append(v.result.Warnings, freeFormWarning(err).At(v.path, 0))
	default:
		v.warn(0, err.Code, "%s; its entries count because the key before it announced it", err.Message)
	}
}

// checkRevocation reports a reign whose key is revoked as compromised.
func (v *verifier) checkRevocation(reign Reign) {
	anchor, ok := v.anchors.compromised(reign.Key.Public)
	if !ok {
		return
	}
	err := entryFault("key-compromised", "sequences %d to %d are signed by %s, which is revoked (%s)",
		reign.From, reign.To, anchorName(anchor), anchor.Revocation)
	if v.opts.CompromisedSince.IsZero() {
		err = err.WithHint("see which are suspect: keyturn chain verify %s --trust FILE --compromised-since TIME",
			text.ShellPath(cmp.Or(v.path, "LEDGER")))
	}
	v.failOrWarn(Firm, err)
}

// explainUnknownSigner returns a better reason than err for an entry that no pinned
// key signed, if a key that the store trusts for other purposes did.
func (v *verifier) explainUnknownSigner(c *candidate, err *fault.Error) *fault.Error {
	if v.history != nil {
		return v.history.explain(c, err)
	}
	if refusal := v.anchors.checkSignerPurpose(c.entry().SignedBy); refusal != nil {
		return refusal
	}
	return err
}
