package trust

import (
	"bytes"
	"crypto/sha256"
	"strings"
)

// This file is a short cut for reading a record whose seals run to megabytes. The general
// way copies them five times, which costs a verifier more than all its other work. The
// short cut accepts only the very bytes that keyturn writes, and refuses nothing: whatever
// it does not recognise is read the general way.

const (
	lineStart  = `{"record":`
	sealsStart = `,"seals":[`
)

// parseAsWritten returns the record of a line that has seals and is in its RFC 8785 form
// with no escape in them. For any other line it returns nil.
func parseAsWritten(line []byte) *Record {
	start := bytes.Index(line, []byte(sealsStart))
	if start < 0 || !bytes.HasPrefix(line, []byte(lineStart)) {
		return nil
	}
	seals, end := splitPlainSeals(line, start+len(sealsStart))
	if seals == nil {
		return nil
	}

	// The rest is small, and is read and checked the general way.
	rest := append(bytes.Clone(line[:start]), line[end:]...)
	r := new(Record)
	if r.decode(rest) != nil || r.body.Seals != nil {
		return nil
	}
	r.body.Seals = seals
	if r.checkBody() != nil {
		return nil
	}

	// The line must be that rest in its RFC 8785 form, with the seals where they belong.
	others, err := r.body.canonicalWithoutSeals()
	if err != nil || !bytes.Equal(others, r.wire.Record) || !bytes.HasPrefix(rest[len(lineStart):], others) {
		return nil
	}
	if start != len(lineStart)+placeOfSeals(others) {
		return nil
	}
	r.digest = sha256.Sum256(line[len(lineStart) : len(lineStart)+len(others)+end-start])
	return r
}

// splitPlainSeals reads the strings of a JSON array from just after its "[", and returns the
// offset after its "]". The strings share one copy. It returns nil if the array has any white
// space, or if a name in it has a byte that JSON escapes. The caller checks all but the names.
func splitPlainSeals(line []byte, start int) (seals []string, end int) {
	length := bytes.Index(line[start:], []byte(`"]`))
	if length < 1 || line[start] != '"' {
		return nil, 0
	}
	seals = strings.Split(string(line[start+1:start+length]), `","`)
	needsEscape := func(c rune) bool { return c < ' ' || c == '"' || c == '\\' }
	for _, entry := range seals {
		if strings.ContainsFunc(subjectOf(entry).Name, needsEscape) {
			return nil, 0
		}
	}
	return seals, start + length + len(`"]`)
}
