package custodian

import (
	"fmt"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/format"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
)

const stateFormat = "keyturn-custodian-v1"

// MaxStateSize is the largest state file that is read.
const MaxStateSize = 64 << 20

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

type state struct {
	Format        string               `json:"format"`
	Algorithm     key.Algorithm        `json:"algorithm"`
	Root          []byte               `json:"root"`
	EncryptionKey []byte               `json:"encryption_key,omitempty"`
	Preferences   delegate.Preferences `json:"preferences"`
	Work          *storedWork          `json:"work,omitzero"`
	Pending       []Request            `json:"pending"`
	Grants        []*storedGrant       `json:"grants"`
	Revoked       []Issued             `json:"revoked"`
	Ended         []*endedGrant        `json:"ended,omitempty"`
}

// An endedGrant is kept for a while after its revocation, so that a revocation that
// was interrupted can be run again.
type endedGrant struct {
	Grant
	Revoked time.Time `json:"revoked_at"`
	Logged  bool      `json:"logged"`
}

const endedGrantAge = 30 * day

type storedWork struct {
	Bits  int            `json:"bits"`
	Made  time.Time      `json:"made_at"`
	Proof delegate.Proof `json:"proof"`
}

type storedGrant struct {
	Grant
	Approval []byte `json:"approval"` // the root's signature of the grant

	// The newest key, encrypted, and its Permit.
	Sealed []byte          `json:"sealed_key,omitempty"`
	Permit *delegate.Proof `json:"permit,omitzero"`
}

func newState(root *key.PublicKey) *state {
	return &state{Format: stateFormat, Algorithm: root.Algorithm(), Root: root.Bytes(), Preferences: delegate.Preferences{Theme: "system", Language: "en"}}
}

func parseState(data []byte) (*state, *key.PublicKey, error) {
	data, _, err := text.Decode(data)
	if err != nil {
		return nil, nil, err
	}
	s := new(state)
	err = json.Unmarshal(data, s)
	if err := format.Newer(s.Format, stateFormat); err != nil {
		return nil, nil, err
	}
	if err != nil {
		return nil, nil, damaged("%v", err)
	}
	root, err := key.NewPublicKey(s.Algorithm, s.Root)
	if err != nil || s.Format != stateFormat || slices.Contains(s.Grants, nil) || slices.Contains(s.Ended, nil) {
		return nil, nil, damaged("it is not in the format %s", stateFormat)
	}
	return s, root, nil
}

func damaged(format string, args ...any) error {
	return fault.New(fault.Malformed, "bad-state", "the custodian's state is damaged: "+format, args...).
		WithHint("restore it from a backup; without it, grants and revocations are forgotten")
}

func (s *state) encode() ([]byte, error) {
	data, err := json.Marshal(s, jsontext.WithIndent("  "))
	if len(data) >= MaxStateSize {
		return nil, fault.New(fault.Signing, "too-large", "the custodian's state would pass %d bytes", MaxStateSize).WithHint("revoke the grants that you do not need")
	}
	return append(data, '\n'), err
}

// prune drops what no longer matters: requests a day old, and keys that have
// been expired for a day.
func (s *state) prune(now time.Time) {
	lapsed := func(k Issued) bool { return now.After(k.Expires.Add(day)) }
	s.Pending = slices.DeleteFunc(s.Pending, func(r Request) bool { return now.After(r.Asked.Add(day)) })
	s.Revoked = slices.DeleteFunc(s.Revoked, lapsed)
	s.Ended = slices.DeleteFunc(s.Ended, func(g *endedGrant) bool { return now.After(g.Revoked.Add(endedGrantAge)) })
	for _, g := range s.Grants {
		g.Keys = slices.DeleteFunc(g.Keys, lapsed)
	}
}

func (s *state) grant(origin string) *storedGrant {
	if i := slices.IndexFunc(s.Grants, func(g *storedGrant) bool { return g.Origin == origin }); i >= 0 {
		return s.Grants[i]
	}
	return nil
}

// lastEnded returns the origin's most recently revoked grant, or nil.
func (s *state) lastEnded(origin string) *endedGrant {
	if i := slices.IndexFunc(s.Ended, func(g *endedGrant) bool { return g.Origin == origin }); i >= 0 {
		return s.Ended[i]
	}
	return nil
}

func (s *state) view(root *key.PublicKey) *View {
	v := &View{Root: root, Pending: s.Pending, Revoked: s.Revoked, Preferences: s.Preferences}
	for _, g := range s.Grants {
		v.Grants = append(v.Grants, g.Grant)
	}
	return v
}
