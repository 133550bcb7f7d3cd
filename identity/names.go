package identity

import (
	"crypto/sha256"
	"encoding/hex"
)

// maxNameSize is the most characters in a DNS name that has no trailing dot.
const maxNameSize = 253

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
		return "id-" + s.userHash() + "." + s.Host()
	}
	return "dmp." + s.Host()
}

// userHash returns the 16 hex digits that stand for the user in a hashed name.
func (s Subject) userHash() string {
	sum := sha256.Sum256([]byte(s.user))
	return hex.EncodeToString(sum[:8])
}

// RotationNames returns the names whose values, all together, go to [Walk].
//
// A user has the two names of [Subject.RotationName], and then rotate.dmp.HASH.HOST.
// That is the hashed name as DMP's specification spells it, which its own client neither
// writes nor reads. It is left out if it is too long for DNS, as nothing can be there.
func (s Subject) RotationNames() []string {
	if s.typ != User {
		return []string{s.RotationName(false)}
	}
	names := []string{s.RotationName(false), s.RotationName(true)}
	specified := "rotate.dmp." + s.userHash() + "." + s.Host()
	if len(specified) <= maxNameSize {
		names = append(names, specified)
	}
	return names
}

// IdentityNames returns the names that may hold a user's [Record]. The second is
// to be queried only if the first has no record of DMP; see [Values.HasRecords].
func (s Subject) IdentityNames() []string {
	if s.typ != User {
		return nil
	}
	return []string{s.IdentityName(false), s.IdentityName(true)}
}
