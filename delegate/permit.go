package delegate

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// permitData is the JSON of a Permit, which the root key signs.
type permitData struct {
	proofKind
	ValidFrom  string   `json:"validFrom"`
	ValidUntil string   `json:"validUntil"`
	Identifier property `json:"identifier"`
	Actions    []action `json:"potentialAction"`
}

// An action is one scope of a Permit. The scope's name is the type of its object.
type action struct {
	Type   string       `json:"@type"`
	Object actionObject `json:"object"`
}

type actionObject struct {
	Type string `json:"@type"`
}

// IssuePermit has the root key authorise a delegated key for the scopes, from one
// time until another. Without scopes, the key proves only who is acting.
func IssuePermit(
	ctx context.Context, root key.Signer, delegated *key.PublicKey, scopes []string, from, until time.Time,
) (Proof, error) {
	scopes, err := ParseScopes(scopes...)
	if err != nil {
		return Proof{}, err
	}
	if delegated.Algorithm() != key.Ed25519 || delegated.Equal(root.Public()) || !from.Before(until) {
		return Proof{}, fault.New(fault.Usage, "bad-permit",
			"a Permit needs an Ed25519 key other than the root, and an end after its start")
	}
	actions := make([]action, len(scopes))
	for i, scope := range scopes {
		actions[i] = action{Type: "Action", Object: actionObject{Type: scope}}
	}
	return signProof(ctx, root, permitData{
		proofKind:  permitKind,
		ValidFrom:  formatTime(from),
		ValidUntil: formatTime(until),
		Identifier: property{Type: propertyType, PropertyID: "delegatedKey", Value: encodeBase64(delegated.Bytes())},
		Actions:    actions,
	})
}

// A permit is what a Permit says. It is immutable.
type permit struct {
	window
	delegated *key.PublicKey
	scopes    []string
	digest    string // SHA-256 of its data, in hex
}

// readPermit reads a Permit's canonical data, without checking who signed it.
func readPermit(p *Proof) (*permit, error) {
	var data permitData
	if err := json.Unmarshal(p.Data, &data); err != nil {
		return nil, refuse("bad-permit", "the Permit cannot be read: %.200v", err)
	}
	valid, ok := parseWindow(data.ValidFrom, data.ValidUntil)
	if !ok {
		return nil, refuse("bad-permit", "the Permit needs validFrom and a later validUntil, as RFC 3339 times")
	}
	if data.Identifier.PropertyID != "delegatedKey" {
		return nil, refuse("bad-permit", "the Permit names no delegatedKey")
	}
	delegated, err := parseKey(data.Identifier.Value)
	if err != nil {
		return nil, err
	}
	scopes, err := readScopes(data.Actions)
	if err != nil {
		return nil, err
	}
	sum := sha256.Sum256(p.Data)
	return &permit{window: valid, delegated: delegated, scopes: scopes, digest: hex.EncodeToString(sum[:])}, nil
}

// readScopes returns the scopes that a Permit's actions name, sorted and each once.
func readScopes(actions []action) ([]string, error) {
	var names []string
	for _, a := range actions {
		if a.Type != "Action" || !isScope(a.Object.Type) {
			return nil, refuse("bad-permit", "the Permit has an action that is not a scope")
		}
		names = append(names, a.Object.Type)
	}
	scopes, err := ParseScopes(names...)
	if err != nil {
		return nil, refuse("bad-permit", "%v", err)
	}
	return scopes, nil
}

// checkLifetime refuses a Permit that lasts longer than limit, unless that is zero.
func (p *permit) checkLifetime(limit time.Duration) error {
	if limit == 0 || p.until.Sub(p.from) <= limit {
		return nil
	}
	return refuse("permit-too-long", "the Permit lasts from %s until %s, and this service accepts at most %s",
		formatTime(p.from), formatTime(p.until), formatLifetime(limit)).
		WithHint("have the custodian issue shorter Permits: restart keyturn custodian serve with --lifetime %s",
			formatLifetime(limit))
}

// formatLifetime writes a length of time as the flag --lifetime takes it.
func formatLifetime(d time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case d%day == 0:
		return fmt.Sprintf("%dd", d/day)
	case d%time.Hour == 0:
		return fmt.Sprintf("%dh", d/time.Hour)
	}
	return d.String()
}

// checkScopes refuses a Permit that lacks any of the needed scopes.
func (p *permit) checkScopes(needed []string) error {
	for _, scope := range needed {
		if !slices.Contains(p.scopes, scope) {
			return refuse("scope-missing", "the Permit lacks the scope %s", scope).
				WithHint("ask the custodian for a session with it")
		}
	}
	return nil
}
