package delegate

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

type permitData struct {
	proofKind
	ValidFrom  string   `json:"validFrom"`
	ValidUntil string   `json:"validUntil"`
	Identifier property `json:"identifier"`
	Actions    []action `json:"potentialAction"`
}

type action struct {
	Type   string `json:"@type"`
	Object struct {
		Type string `json:"@type"`
	} `json:"object"`
}

// IssuePermit has the root key authorise a delegated key for the scopes, from one
// time until another. Without scopes, the key proves only who is acting.
func IssuePermit(ctx context.Context, root key.Signer, delegated *key.PublicKey, scopes []string, from, until time.Time) (Proof, error) {
	scopes, err := ParseScopes(scopes...)
	if err != nil {
		return Proof{}, err
	}
	if delegated.Algorithm() != key.Ed25519 || delegated.Equal(root.Public()) || !from.Before(until) {
		return Proof{}, fault.New(fault.Usage, "bad-permit", "a Permit needs an Ed25519 key other than the root, and an end after its start")
	}
	data := permitData{permitKind, stamp(from), stamp(until), property{propertyType, "delegatedKey", "", encode(delegated.Bytes())}, make([]action, len(scopes))}
	for i, scope := range scopes {
		data.Actions[i].Type, data.Actions[i].Object.Type = "Action", scope
	}
	return signProof(ctx, root, data)
}

// A permit is what a Permit says. It is immutable.
type permit struct {
	window
	delegated *key.PublicKey
	scopes    []string
	digest    string // of its data, in hex
}

// readPermit reads a Permit's canonical data, without checking who signed it.
func readPermit(p *Proof) (*permit, error) {
	var data permitData
	if err := json.Unmarshal(p.Data, &data); err != nil {
		return nil, refuse("bad-permit", "the Permit cannot be read: %.200v", err)
	}
	w, ok := parseWindow(data.ValidFrom, data.ValidUntil)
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
	var scopes []string
	for _, a := range data.Actions {
		if a.Type != "Action" || !isScope(a.Object.Type) {
			return nil, refuse("bad-permit", "the Permit has an action that is not a scope")
		}
		scopes = append(scopes, a.Object.Type)
	}
	if scopes, err = ParseScopes(scopes...); err != nil {
		return nil, refuse("bad-permit", "%v", err)
	}
	sum := sha256.Sum256(p.Data)
	return &permit{w, delegated, scopes, hex.EncodeToString(sum[:])}, nil
}

// An Identity says who is acting. It is only ever the result of a verification.
type Identity struct {
	Root      KeyHash        // names the user, for good
	RootKey   *key.PublicKey // the key with that hash
	Delegated KeyHash        // the app's key
	Scopes    []string       // sorted
	Expires   time.Time      // when the Permit does
}

// credentials are a root key and proofs, whose Permit that key has signed.
type credentials struct {
	*permit
	identity Identity
	rootText string
	work     *work // nil if there is none; its signature has been checked, not its difficulty
}

// readCredentials checks all that depends on neither the request nor the policy.
// The time spares it the signatures of a Permit that is of no use.
func readCredentials(rootText, proofs string, now time.Time) (*credentials, error) {
	permitProof, workProof, err := parseProofs([]byte(proofs))
	if err != nil {
		return nil, err
	}
	root, err := parseKey(rootText)
	if err != nil {
		return nil, err
	}
	c := &credentials{rootText: rootText}
	if c.permit, err = readPermit(permitProof); err != nil {
		return nil, err
	}
	if c.delegated.Equal(root) {
		return nil, refuse("bad-permit", "the Permit delegates to the root key itself")
	}
	if err := c.check("permit", now); err != nil {
		return nil, err
	}
	if !permitProof.signedBy(root) {
		return nil, refuse("bad-permit-signature", "the Permit is not signed by the key in atlas-identity")
	}
	if workProof != nil {
		if c.work, err = readWork(workProof, root); err != nil {
			return nil, err
		}
	}
	c.identity = Identity{HashKey(root), root, HashKey(c.delegated), c.scopes, c.until}
	return c, nil
}
