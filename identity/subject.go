package identity

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/keyturn/keyturn/fault"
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
	return 0, fault.New(fault.Usage, "bad-subject-type", "%q is not a type of subject", s).WithHint("use user, cluster or bootstrap")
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
	typ        SubjectType
	user, host string
}

// ParseSubject reads user@host (at most 255 bytes) for a [User], and otherwise a
// DNS name (at most 64). It lowers the host's case and drops one trailing dot;
// the user is kept as it is. White space around either half, control characters
// and a second trailing dot are refused. The error is a fault.Usage with the code
// "bad-subject".
func ParseSubject(t SubjectType, s string) (Subject, error) {
	subject, problem := readSubject(t, s)
	user, host, _ := strings.Cut(s, "@")
	switch {
	case problem != "":
	case trim(user) != user || trim(host) != host:
		problem = "it has white space around the user or the host"
	case strings.ContainsFunc(s, unicode.IsControl):
		problem = "it has a control character"
	case strings.HasSuffix(s, ".."):
		problem = "it ends in two dots"
	default:
		return subject, nil
	}
	return Subject{}, fault.New(fault.Usage, "bad-subject", "%.80q is not a %s subject: %s", s, t, problem).
		WithHint("a user is written alice@example.com; a cluster or a bootstrap signer, example.com")
}

// readSubject reads a subject as leniently as the wire allows, or says why not.
func readSubject(t SubjectType, s string) (_ Subject, problem string) {
	limit, user, host := 64, "", s
	switch t {
	case User:
		var found bool
		if user, host, found = strings.Cut(s, "@"); !found {
			return Subject{}, "it has no @"
		}
		if limit, user, host = 255, trim(user), trim(host); user == "" {
			return Subject{}, "the user is empty"
		}
	case Cluster, Bootstrap:
	default:
		return Subject{}, "the type is unknown"
	}
	host = strings.TrimSuffix(host, ".")
	switch {
	case len(s) > limit:
		return Subject{}, fmt.Sprintf("it has %d bytes, and the limit is %d", len(s), limit)
	case !utf8.ValidString(s):
		return Subject{}, "it is not UTF-8"
	case !isDNSName(strings.TrimSuffix(host, ".")):
		return Subject{}, "a DNS name has labels of 1 to 63 ASCII letters, digits and inner hyphens"
	}
	return Subject{t, user, strings.ToLower(host)}, ""
}

func trim(s string) string {
	return strings.TrimFunc(s, func(r rune) bool { return unicode.IsSpace(r) || 0x1c <= r && r <= 0x1f })
}

func isDNSName(name string) bool {
	foreign := func(r rune) bool {
		return r != '-' && (r < '0' || r > '9') && (r < 'a' || r > 'z') && (r < 'A' || r > 'Z')
	}
	for label := range strings.SplitSeq(name, ".") {
		if label == "" || len(label) > 63 || label[0] == '-' || label[len(label)-1] == '-' || strings.ContainsFunc(label, foreign) {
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

// RotationName returns the name at which to publish rotations and revocations.
// A user has two: one that all users of the host share, and a hashed one of
// their own. The other types ignore hashed. No name has a trailing dot.
func (s Subject) RotationName(hashed bool) string {
	switch s.typ {
	case User:
		return "rotate." + s.IdentityName(hashed)
	case Cluster:
		return "rotate.cluster." + s.Host()
	case Bootstrap:
		return "rotate._dmp." + s.Host()
	}
	return ""
}

// IdentityName returns the name at which to publish a user's [Record], or "" for
// the other types, which have none.
func (s Subject) IdentityName(hashed bool) string {
	switch {
	case s.typ != User:
		return ""
	case hashed:
		sum := sha256.Sum256([]byte(s.user))
		return "id-" + hex.EncodeToString(sum[:8]) + "." + s.Host()
	}
	return "dmp." + s.Host()
}

// RotationNames returns the names whose values, all together, go to [Walk].
func (s Subject) RotationNames() []string {
	if s.typ == User {
		return []string{s.RotationName(false), s.RotationName(true)}
	}
	return []string{s.RotationName(false)}
}

// IdentityNames returns the names that may hold a user's [Record]. The second is
// to be queried only if the first has no TXT value at all.
func (s Subject) IdentityNames() []string {
	if s.typ != User {
		return nil
	}
	return []string{s.IdentityName(false), s.IdentityName(true)}
}
