package identity

import (
	"crypto/sha256"
	"encoding/hex"
)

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
// to be queried only if the first has no record of DMP; see [Values.HasRecords].
func (s Subject) IdentityNames() []string {
	if s.typ != User {
		return nil
	}
	return []string{s.IdentityName(false), s.IdentityName(true)}
}
