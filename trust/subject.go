package trust

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/keyturn/keyturn/fault"
)

// maxSubjectName bounds a subject's name, in bytes.
const maxSubjectName = 1024

// A SubjectKind is a kind of thing that a history can seal or withdraw.
type SubjectKind string

// The kinds of subject.
const (
	FileSubject SubjectKind = "file" // a plain file
	GitSubject  SubjectKind = "git"  // a git commit or tag

	LedgerSubject SubjectKind = "ledger" // the first entries of a ledger; see [LedgerSeal]
)

// A Subject is something that was published, as a seal or a withdrawal names it.
type Subject struct {
	Kind SubjectKind `json:"kind"`

	// Name is the name that a file was signed under, and is part of what is meant. For a
	// git object it is a label for people, such as "tag v1.0", and decides nothing.
	Name string `json:"name"`

	// SHA256 is the hash, in lower-case hex, of a file's bytes or of a git object
	// without its signature. For a ledger it is the tree's root, whose hash is the ledger's own.
	SHA256 string `json:"sha256"`
}

// Validate returns an error if no history could hold the subject. Its code is "bad-subject".
func (s Subject) Validate() error {
	if err := s.check(); err != nil {
		return fault.New(fault.Malformed, "bad-subject", "%w", err)
	}
	return nil
}

func (s Subject) check() error {
	switch {
	case s.Kind != FileSubject && s.Kind != GitSubject && s.Kind != LedgerSubject:
		return fmt.Errorf("the kind %.40q is not file, git or ledger", s.Kind)
	case !isLowerHexDigest(s.SHA256):
		return errors.New("the digest is not 64 hex digits in lower case")
	case s.Name == "" || len(s.Name) > maxSubjectName || !utf8.ValidString(s.Name):
		return fmt.Errorf("the name must be 1 to %d bytes of UTF-8", maxSubjectName)
	case s.Kind == LedgerSubject:
		_, err := ledgerSealOf(s)
		return err
	}
	return nil
}

// isHexDigit is a table because a history may hold millions of digits, whose order no
// processor could predict.
var isHexDigit = [256]bool{
	'0': true, '1': true, '2': true, '3': true, '4': true, '5': true, '6': true, '7': true,
	'8': true, '9': true, 'a': true, 'b': true, 'c': true, 'd': true, 'e': true, 'f': true,
}

func isLowerHexDigest(s string) bool {
	for i := range len(s) {
		if !isHexDigit[s[i]] {
			return false
		}
	}
	return len(s) == 2*sha256.Size
}

// String describes the subject for a person, with its whole digest.
func (s Subject) String() string {
	if s.Kind == LedgerSubject {
		return s.Name + "  root " + s.SHA256
	}
	return s.Name + "  sha256:" + s.SHA256
}

// entry returns the subject as a record writes it: "KIND SHA256 NAME".
func (s Subject) entry() string { return string(s.Kind) + " " + s.SHA256 + " " + s.Name }

// subjectOf is the inverse of [Subject.entry]. It does not check the parts.
func subjectOf(entry string) Subject {
	kind, rest, _ := strings.Cut(entry, " ")
	digest, name, _ := strings.Cut(rest, " ")
	return Subject{Kind: SubjectKind(kind), Name: name, SHA256: digest}
}

// identity returns the start of the subject's entry that says which thing is meant.
func (s Subject) identity() string {
	if s.Kind == GitSubject {
		s.Name = ""
	}
	return s.entry()
}
