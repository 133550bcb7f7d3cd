package identity

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/keyturn/keyturn/fault"
)

// The most bytes that a subject may have.
const (
	maxUserSubject = 255
	maxNameSubject = 64 // a cluster or a bootstrap signer
)

// A SubjectType says what a key stands for. Its value is the one on the wire.
type SubjectType uint8

// The types of subject.
const (
	User      SubjectType = 1 // a person, written user@host
	Cluster   SubjectType = 2 // a cluster's operator, written as its DNS name
	Bootstrap SubjectType = 3 // the signer of a domain's bootstrap record, written as the domain
)

// ParseSubjectType reads "user", "cluster" or "bootstrap". Anything else is a
// fault.Usage with the code "bad-subject-type".
func ParseSubjectType(s string) (SubjectType, error) {
	for t := User; t <= Bootstrap; t++ {
		if s == t.String() {
			return t, nil
		}
	}
	return 0, fault.New(fault.Usage, "bad-subject-type", "%q is not a type of subject", s).
		WithHint("use user, cluster or bootstrap")
}

// String returns what [ParseSubjectType] reads.
func (t SubjectType) String() string {
	switch t {
	case User:
		return "user"
	case Cluster:
		return "cluster"
	case Bootstrap:
		return "bootstrap"
	}
	return fmt.Sprintf("type %d", uint8(t))
}

// A Subject is whose key a record speaks of. Subjects are normalised, so two
// match exactly if they are ==. The zero value is no subject.
type Subject struct {
	typ  SubjectType
	user string
	host string
}

// ParseSubject reads user@host (at most 255 bytes) for a [User], and otherwise a
// DNS name (at most 64). It lowers the host's case and drops one trailing dot;
// the user is kept as it is. White space around either half, control characters
// and a second trailing dot are refused. The error is a fault.Usage with the code
// "bad-subject".
func ParseSubject(t SubjectType, s string) (Subject, error) {
	subject, err := readSubject(t, s)
	if err != nil {
		return Subject{}, badSubject(t, s, err)
	}
	if err := checkSpelling(s); err != nil {
		return Subject{}, badSubject(t, s, err)
	}
	return subject, nil
}

func badSubject(t SubjectType, s string, cause error) error {
	return fault.New(fault.Usage, "bad-subject", "%.80q is not a %s subject: %v", s, t, cause).
		WithHint("a user is written alice@example.com; a cluster or a bootstrap signer, example.com")
}

// checkSpelling refuses what the wire allows, but a person can only mean by mistake.
func checkSpelling(s string) error {
	user, host, _ := strings.Cut(s, "@")
	switch {
	case trimSpace(user) != user || trimSpace(host) != host:
		return errors.New("it has white space around the user or the host")
	case strings.ContainsFunc(s, unicode.IsControl):
		return errors.New("it has a control character")
	case strings.HasSuffix(s, ".."):
		return errors.New("it ends in two dots")
	}
	return nil
}

// readSubject reads a subject as leniently as the wire allows.
func readSubject(t SubjectType, s string) (Subject, error) {
	subject := Subject{typ: t, host: s}
	limit := maxNameSubject
	switch t {
	case User:
		user, host, found := strings.Cut(s, "@")
		if !found {
			return Subject{}, errors.New("it has no @")
		}
		subject.user = trimSpace(user)
		subject.host = trimSpace(host)
		if subject.user == "" {
			return Subject{}, errors.New("the user is empty")
		}
		limit = maxUserSubject
	case Cluster, Bootstrap:
	default:
		return Subject{}, errors.New("the type is unknown")
	}
	subject.host = strings.TrimSuffix(subject.host, ".")
	switch {
	case len(s) > limit:
		return Subject{}, fmt.Errorf("it has %d bytes, and the limit is %d", len(s), limit)
	case !utf8.ValidString(s):
		return Subject{}, errors.New("it is not UTF-8")
	case !isDNSName(subject.Host()):
		return Subject{}, errors.New("a DNS name has labels of 1 to 63 ASCII letters, digits and inner hyphens")
	}
	subject.host = strings.ToLower(subject.host)
	return subject, nil
}

// trimSpace trims what DMP takes for white space, which includes the four ASCII separators.
func trimSpace(s string) string {
	return strings.TrimFunc(s, func(r rune) bool { return unicode.IsSpace(r) || 0x1c <= r && r <= 0x1f })
}

func isDNSName(name string) bool {
	for label := range strings.SplitSeq(name, ".") {
		if !isDNSLabel(label) {
			return false
		}
	}
	return true
}

func isDNSLabel(label string) bool {
	if label == "" || len(label) > 63 || label[0] == '-' || label[len(label)-1] == '-' {
		return false
	}
	for _, c := range label {
		isLetter := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z'
		isDigit := '0' <= c && c <= '9'
		if !isLetter && !isDigit && c != '-' {
			return false
		}
	}
	return true
}

// check refuses the zero subject, and one that only the wire allows.
func (s Subject) check() error {
	if s == (Subject{}) || strings.HasSuffix(s.host, ".") {
		return fault.New(fault.Usage, "bad-subject", "the subject %q did not come from ParseSubject", s)
	}
	return nil
}

// Type returns the subject's type.
func (s Subject) Type() SubjectType { return s.typ }

// User returns the part before the @, or "" unless the type is [User].
func (s Subject) User() string { return s.user }

// Host returns the DNS name under which the subject's records are published.
func (s Subject) Host() string { return strings.TrimSuffix(s.host, ".") }

// String returns the subject in its normal form, which is the one that is signed.
func (s Subject) String() string {
	if s.typ == User {
		return s.user + "@" + s.host
	}
	return s.host
}
