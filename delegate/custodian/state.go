package custodian

import (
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

// A state is the content of a custodian's file.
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

// A storedWork is the root's proof of work, which all sessions share.
type storedWork struct {
	Bits  int            `json:"bits"`
	Made  time.Time      `json:"made_at"`
	Proof delegate.Proof `json:"proof"`
}

// A storedGrant is a grant with what only the custodian sees.
type storedGrant struct {
	Grant
	Approval []byte `json:"approval"` // the root's signature of the grant

	// The newest key, encrypted, and its Permit.
	Sealed []byte          `json:"sealed_key,omitempty"`
	Permit *delegate.Proof `json:"permit,omitzero"`
}

func newState(root *key.PublicKey) *state {
	return &state{
		Format:      stateFormat,
		Algorithm:   root.Algorithm(),
		Root:        root.Bytes(),
		Preferences: delegate.Preferences{Theme: "system", Language: "en"},
	}
}

// parseState reads a state file, and returns it with the root key that it names.
func parseState(data []byte) (*state, *key.PublicKey, error) {
	data, _, err := text.Decode(data)
	if err != nil {
		return nil, nil, err
	}
	s := new(state)
	// A newer format may well fail to unmarshal, so its name is looked at first.
	unmarshalErr := json.Unmarshal(data, s)
	if err := format.Newer(s.Format, stateFormat); err != nil {
		return nil, nil, err
	}
	if unmarshalErr != nil {
		return nil, nil, damaged("%v", unmarshalErr)
	}
	root, err := key.NewPublicKey(s.Algorithm, s.Root)
	if err != nil || s.Format != stateFormat || slices.Contains(s.Grants, nil) || slices.Contains(s.Ended, nil) {
		return nil, nil, damaged("it is not in the format %s", stateFormat)
	}
	return s, root, nil
}

func damaged(format string, args ...any) *fault.Error {
	return fault.New(fault.Malformed, "bad-state", "the custodian's state is damaged: "+format, args...).
		WithHint("restore it from a backup; without it, grants and revocations are forgotten")
}

func (s *state) encode() ([]byte, error) {
	data, err := json.Marshal(s, jsontext.WithIndent("  "))
	if err != nil {
		return nil, err
	}
	if len(data) >= MaxStateSize {
		return nil, fault.New(fault.Signing, "too-large", "the custodian's state would pass %d bytes", MaxStateSize).
			WithHint("revoke the grants that you do not need")
	}
	return append(data, '\n'), nil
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

// grant returns the origin's grant, or nil. It does not check the root's approval.
func (s *state) grant(origin string) *storedGrant {
	for _, g := range s.Grants {
		if g.Origin == origin {
			return g
		}
	}
	return nil
}

// lastEnded returns the origin's most recently revoked grant, or nil.
func (s *state) lastEnded(origin string) *endedGrant {
	for _, g := range s.Ended {
		if g.Origin == origin {
			return g
		}
	}
	return nil
}
