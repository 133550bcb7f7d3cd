package identity

import "slices"

// The codes of the warnings about records that do not count.
const (
	otherSubject = "other-subject"
	datedAhead   = "dated-ahead"
)

// A doubt is a record that would retire a key, were it not for its subject or its
// date. A mistyped subject or a slow clock would otherwise pass in silence.
type doubt struct {
	code    string
	subject Subject
	record  signed
	signers []rawKey // the key that it retires, and for a rotation the next
}

func (e *evidence) doubt(d doubt) {
	e.doubts[d.signers[0]] = append(e.doubts[d.signers[0]], d)
}

// warnOfDoubts gives at most one warning of each kind about the resulting key.
func (w *walker) warnOfDoubts(head rawKey) {
	doubts := w.doubts[head]
	slices.SortFunc(doubts, func(a, b doubt) int { return a.record.compare(b.record) })
	warned := map[string]bool{}
	for _, d := range doubts {
		if warned[d.code] || !w.signedBy(d.record, d.signers...) {
			continue
		}
		warned[d.code] = true
		fate := "revoked"
		if len(d.signers) > 1 {
			fate = "rotated away"
		}
		if d.code == otherSubject {
			w.warn(d.code, "check the subject's type and spelling: the part before the @ is compared byte for byte",
				"%x is %s for the %s %+q, which is another subject", head, fate, d.subject.typ, d.subject.String())
			continue
		}
		w.warn(d.code, "check this machine's clock, and ask the owner which key is current",
			"%x is %s by a record that is dated too far ahead to count yet", head, fate)
	}
}
