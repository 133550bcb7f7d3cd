package trust

import (
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
)

// A Key is one entry of a catalog's list of keys.
type Key struct {
	ID          string        `json:"id"`
	Role        Role          `json:"role"`
	Algorithm   key.Algorithm `json:"algorithm"`
	Fingerprint string        `json:"fingerprint"` // lower-case hex

	// Public is nil for an entry that gives only a fingerprint, or whose
	// algorithm is not ML-DSA. Such an entry never counts.
	Public *key.PublicKey `json:"-"`

	Backend   string    `json:"backend,omitzero"` // the kind of custody, never an address
	CreatedAt time.Time `json:"created_at,omitzero"`
	ExpiresAt time.Time `json:"expires_at,omitzero"` // zero for never
	Revoked   bool      `json:"revoked"`
	RevokedAt time.Time `json:"revoked_at,omitzero"`
	Reason    Reason    `json:"revoked_reason,omitzero"`
	Replaces  string    `json:"replaces,omitzero"` // the id of the key that this one was rotated from

	// Holder is who holds the key, by the word of those who approved the entry. It is for
	// people to read, and no verdict rests on it. See [CheckHolder] and [Key.Label].
	Holder string `json:"holder,omitzero"`
}

// NewKey returns the entry for a public key in a role.
func NewKey(pub *key.PublicKey, role Role) Key {
	return Key{
		ID:          pub.ID(),
		Role:        role,
		Algorithm:   pub.Algorithm(),
		Fingerprint: pub.Fingerprint().String(),
		Public:      pub,
	}
}

// Argument returns a word that names the key in a command for the shell: its
// id, or its fingerprint if the id, which anyone may have chosen, is not plain.
func (k Key) Argument() string {
	if text.ShellWord(k.ID) != k.ID || strings.HasPrefix(k.ID, "-") {
		return k.Fingerprint
	}
	return k.ID
}

// expired treats the zero time as the far future, so that a caller who forgets
// to pass the time revives no key.
func expired(expiry, at time.Time) bool {
	return !expiry.IsZero() && (at.IsZero() || !at.Before(expiry))
}

// validate checks that a history or a manifest may hold the entry as it is.
func (k *Key) validate() error {
	bad := func(format string, args ...any) *fault.Error {
		return fault.New(fault.Usage, "bad-key-entry", "key %.200q: "+format, append([]any{k.ID}, args...)...)
	}
	if role, err := ParseRole(string(k.Role)); err != nil || role != k.Role {
		return bad("unknown role %.80q", k.Role)
	}
	if k.Reason != "" && !k.Reason.fitsCatalog() {
		return bad("unknown reason %.80q", k.Reason)
	}
	if problem := holderProblem(k.Holder); problem != "" {
		return bad("its holder's name is refused: %s", problem)
	}
	switch {
	case !isName(k.ID) || k.Replaces != "" && !isName(k.Replaces):
		return bad("an id is 1 to %d characters without spaces", maxName)
	case !isName(string(k.Algorithm)):
		return bad("it needs an algorithm, such as ML-DSA-65")
	case k.Backend != "" && !isName(k.Backend):
		return bad("backend must be one word, such as file or vault")
	case !isName(k.Fingerprint) || strings.Trim(k.Fingerprint, "0123456789abcdef") != "":
		return bad("its fingerprint must be hex")
	case !k.Revoked && (!k.RevokedAt.IsZero() || k.Reason != ""):
		return bad("it has a time or reason of revocation, yet revoked is not true").
			WithHint("a revocation is never undone: set revoked to true")
	case k.Public == nil:
		return nil
	case !k.Public.Algorithm().IsMLDSA():
		return refusedAlgorithm(k.Public.Algorithm())
	case k.Public.Algorithm() != k.Algorithm || k.Public.Fingerprint().String() != k.Fingerprint:
		return bad("its public key does not match its fingerprint and algorithm").
			WithHint("restore the entry from version control")
	}
	return nil
}

func refusedAlgorithm(alg key.Algorithm) *fault.Error {
	return fault.New(fault.Usage, string(AlgorithmRefused), "catalogs take ML-DSA keys only, not %s", alg).
		WithHint("use ml-dsa-65")
}

const maxName = 200

// isName reports whether s is one word that can be shown as it is.
func isName(s string) bool {
	return s != "" && len(s) <= maxName && utf8.ValidString(s) &&
		!strings.ContainsFunc(s, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) })
}
