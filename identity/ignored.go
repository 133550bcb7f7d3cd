package identity

import "slices"

// The codes of the warnings about records that do not count.
const (
	codeOtherSubject = "other-subject"
	codeDatedAhead   = "dated-ahead"
)

// An ignoredRecord would retire a key, were it not for its subject or its date. Readers
// are warned of it, since a mistyped subject or a slow clock would pass in silence.
type ignoredRecord struct {
	code    string
	subject Subject
	record  signed
	signers []rawKey // the key that it retires, and for a rotation also the next
}

func (e *evidence) ignore(code string, subject Subject, record signed, signers ...rawKey) {
	retired := signers[0]
	ignored := ignoredRecord{code: code, subject: subject, record: record, signers: signers}
	e.ignored[retired] = append(e.ignored[retired], ignored)
}

// warnOfIgnored gives at most one warning of each kind about the resulting key.
func (w *walker) warnOfIgnored(head rawKey) {
	records := w.ignored[head]
	slices.SortFunc(records, func(a, b ignoredRecord) int { return a.record.compare(b.record) })
	warned := map[string]bool{}
	for _, r := range records {
		if warned[r.code] || !w.signedBy(r.record, r.signers...) {
			continue
		}
		warned[r.code] = true
		fate := "revoked"
		if len(r.signers) > 1 {
			fate = "rotated away"
		}
		switch r.code {
		case codeOtherSubject:
			w.warn(r.code, "check the subject's type and spelling: the part before the @ is compared byte for byte",
				"%x is %s for the %s %+q, which is another subject", head, fate, r.subject.typ, r.subject.String())
		case codeDatedAhead:
			w.warn(r.code, "check this machine's clock, and ask the owner which key is current",
				"%x is %s by a record that is dated too far ahead to count yet", head, fate)
		}
	}
}
