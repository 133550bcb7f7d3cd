package delegate

import (
	"slices"
	"time"

	"github.com/keyturn/keyturn/key"
)

// An Identity says who is acting. It is only ever the result of a verification.
type Identity struct {
	Root      KeyHash        // names the user, for good
	RootKey   *key.PublicKey // the key with that hash
	Delegated KeyHash        // the app's key
	Scopes    []string       // sorted
	Expires   time.Time      // when the Permit does
}

// A credentialsText is a root key and its proofs as they travel: base64 and JSON.
type credentialsText struct {
	root   string
	proofs string
}

// credentials are a root key and a Permit which that key has signed. They are immutable.
type credentials struct {
	*permit
	identity Identity
	rootText string

	// work is nil if there is no proof of work. Its signature has been checked, but not
	// its difficulty.
	work *work
}

// readCredentials checks all that depends on neither the request nor the policy. It
// checks the Permit's time before any signature, since that is cheaper.
func readCredentials(text credentialsText, now time.Time) (*credentials, error) {
	permitProof, workProof, err := parseProofs([]byte(text.proofs))
	if err != nil {
		return nil, err
	}
	root, err := parseKey(text.root)
	if err != nil {
		return nil, err
	}
	permit, err := readPermit(permitProof)
	if err != nil {
		return nil, err
	}
	if permit.delegated.Equal(root) {
		return nil, refuse("bad-permit", "the Permit delegates to the root key itself")
	}
	if err := permit.checkTime("permit", now); err != nil {
		return nil, err
	}
	if !permitProof.signedBy(root) {
		return nil, refuse("bad-permit-signature", "the Permit is not signed by the key in atlas-identity")
	}
	c := &credentials{
		permit:   permit,
		rootText: text.root,
		identity: Identity{
			Root:      HashKey(root),
			RootKey:   root,
			Delegated: HashKey(permit.delegated),
			Scopes:    permit.scopes,
			Expires:   permit.until,
		},
	}
	if workProof == nil {
		return c, nil
	}
	c.work, err = readWork(workProof, root)
	if err != nil {
		return nil, err
	}
	return c, nil
}

// copyIdentity returns an identity that the caller may change.
func (c *credentials) copyIdentity() Identity {
	id := c.identity
	id.Scopes = slices.Clone(id.Scopes)
	return id
}
