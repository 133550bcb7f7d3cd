package custodian

import (
	"fmt"
	"time"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/key"
)

// A Request is an origin's wish for scopes that the owner has not approved.
type Request struct {
	Origin string    `json:"origin"`
	Scopes []string  `json:"scopes"`
	Asked  time.Time `json:"asked_at"`
}

// A Grant is the scopes that the owner has approved for an origin.
type Grant struct {
	Origin  string    `json:"origin"`
	Scopes  []string  `json:"scopes"`
	Granted time.Time `json:"granted_at"`

	// Keys are those given to the origin that have not expired, the newest last. A
	// key that has been replaced works until its Permit ends.
	Keys []Issued `json:"keys"`
}

// An Issued is a delegated key that has been given out.
type Issued struct {
	Hash        delegate.KeyHash `json:"hash"`
	Fingerprint key.Fingerprint  `json:"fingerprint"`
	Origin      string           `json:"origin"`
	Scopes      []string         `json:"scopes"`
	Expires     time.Time        `json:"expires_at"`
}

// A View is a custodian's state without its secrets.
type View struct {
	Root        *key.PublicKey       `json:"-"`
	Pending     []Request            `json:"pending"`
	Grants      []Grant              `json:"grants"`
	Revoked     []Issued             `json:"revoked"`
	Preferences delegate.Preferences `json:"preferences"`
}

// ParseView reads a custodian's state file. It checks the form only.
func ParseView(data []byte) (*View, error) {
	s, root, err := parseState(data)
	if err != nil {
		return nil, err
	}
	return s.view(root), nil
}

// DenyList returns the revoked keys in the form that [delegate.ParseList] reads.
func (v *View) DenyList() []byte {
	list := fmt.Appendf(nil, "# Delegated keys revoked by %s\n", delegate.HashKey(v.Root))
	for _, k := range v.Revoked {
		list = fmt.Appendf(list, "%s  # until %s\n", k.Hash, k.Expires.Format(time.RFC3339))
	}
	return list
}

func (s *state) view(root *key.PublicKey) *View {
	v := &View{Root: root, Pending: s.Pending, Revoked: s.Revoked, Preferences: s.Preferences}
	for _, g := range s.Grants {
		v.Grants = append(v.Grants, g.Grant)
	}
	return v
}
