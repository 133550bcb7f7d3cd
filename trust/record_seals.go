package trust

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// This file is the form of seals and withdrawals in a record.

const (
	// maxRecordSeals bounds the seals of one record, and maxSeals those of a history.
	// Withdrawals count toward the latter too.
	maxRecordSeals = 200_000
	maxSeals       = 1_000_000

	maxWithdrawalReason = 1024 // bytes
)

// A recordWithdrawal is a withdrawal as a record holds it.
type recordWithdrawal struct {
	Subject string `json:"subject"`
	Reason  string `json:"reason"`
}

// neededFormat returns the one format that a record with this content may have. An
// earlier verifier refuses the second by name, and so cannot miss a withdrawal.
func (b *recordBody) neededFormat() string {
	namesHolder := slices.ContainsFunc(b.Keys, func(k recordKey) bool { return k.Holder != "" })
	if len(b.Seals) > 0 || len(b.Withdrawals) > 0 || len(b.ServiceKeys) > 0 || namesHolder {
		return recordFormatV2
	}
	return recordFormatV1
}

// checkSealsAndWithdrawals checks the form of both lists. Each is in the order of its
// entries' bytes, so that a list has one spelling and can be searched without an index.
func (b *recordBody) checkSealsAndWithdrawals() error {
	if len(b.Seals) > maxRecordSeals {
		return fmt.Errorf("it passes the limit of %d seals in a record", maxRecordSeals)
	}
	if err := checkEntries(b.Seals); err != nil {
		return fmt.Errorf("seals: %w", err)
	}
	subjects := make([]string, len(b.Withdrawals))
	for i, w := range b.Withdrawals {
		if strings.Trim(w.Reason, " \t\r\n") == "" || len(w.Reason) > maxWithdrawalReason || !utf8.ValidString(w.Reason) {
			return fmt.Errorf("a withdrawal's reason must be 1 to %d bytes of text", maxWithdrawalReason)
		}
		subjects[i] = w.Subject
	}
	if err := checkEntries(subjects); err != nil {
		return fmt.Errorf("withdrawals: %w", err)
	}
	return nil
}

func checkEntries(entries []string) error {
	for i, entry := range entries {
		if err := subjectOf(entry).check(); err != nil {
			return fmt.Errorf("entry %d: %w", i+1, err)
		}
		if i > 0 && entry <= entries[i-1] {
			return fmt.Errorf("entry %d is repeated or out of order", i+1)
		}
	}
	return nil
}

// sealEntries returns subjects as a record lists them.
func sealEntries(subjects []Subject) []string {
	var entries []string
	for _, s := range subjects {
		entries = append(entries, s.entry())
	}
	slices.Sort(entries)
	return slices.Compact(entries)
}

// withdrawalEntries returns withdrawals as a record lists them.
func withdrawalEntries(withdrawals []Withdrawal) []recordWithdrawal {
	var entries []recordWithdrawal
	for _, w := range withdrawals {
		entries = append(entries, recordWithdrawal{Subject: w.entry(), Reason: w.Reason})
	}
	slices.SortStableFunc(entries, func(a, b recordWithdrawal) int { return strings.Compare(a.Subject, b.Subject) })
	return slices.CompactFunc(entries, func(a, b recordWithdrawal) bool { return a.Subject == b.Subject })
}

// placeOfSeals returns the offset at which the member "seals" belongs in the RFC 8785 form
// of a body's other members.
func placeOfSeals(body []byte) int {
	// The next member in order is "service_keys", or else "time". Only a rule can have such
	// a name too, and rules are strings and come earlier. Within a string, the quotes would
	// be escaped.
	if at := bytes.LastIndex(body, []byte(`,"service_keys":[`)); at >= 0 {
		return at
	}
	return bytes.LastIndex(body, []byte(`,"time":`))
}

// insertSeals adds the member "seals", if there are any, to a body that is in its RFC 8785
// form. The list can have megabytes, and to write it directly takes a fraction of the time
// that it would take to canonicalize it with the rest.
func insertSeals(body []byte, seals []string) ([]byte, error) {
	if len(seals) == 0 {
		return body, nil
	}
	at := placeOfSeals(body)
	size := len(body) + len(`,"seals":[]`)
	for _, entry := range seals {
		size += len(entry) + len(`"",`)
	}
	out := append(make([]byte, 0, size), body[:at]...)
	out = append(out, sealsStart...)
	for i, entry := range seals {
		if i > 0 {
			out = append(out, ',')
		}
		var err error
		out, err = jsontext.AppendQuote(out, entry)
		if err != nil {
			return nil, err
		}
	}
	out = append(out, ']')
	return append(out, body[at:]...), nil
}

func (b *recordBody) sealedSubjects() []Subject {
	var subjects []Subject
	for _, entry := range b.Seals {
		subjects = append(subjects, subjectOf(entry))
	}
	return subjects
}

func (b *recordBody) withdrawals() []Withdrawal {
	var withdrawals []Withdrawal
	for _, w := range b.Withdrawals {
		withdrawals = append(withdrawals, Withdrawal{Subject: subjectOf(w.Subject), Reason: w.Reason, Version: b.Version})
	}
	return withdrawals
}
