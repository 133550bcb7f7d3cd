package maintain

import (
	"context"
	"slices"
	"time"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// A KeySource gives a key that is to enter the catalog. It is called only once nothing
// else stands in the way, and while the catalog is locked, so a source that makes and
// stores a key leaves none behind needlessly. For a key that you have, use [Existing].
type KeySource func(context.Context, KeyRequest) (NewKey, error)

// A KeyRequest says what key is wanted from a [KeySource].
type KeyRequest struct {
	Catalog   string        // its name
	Pin       trust.Digest  // zero if the history has not been started
	Algorithm key.Algorithm // the one asked for, or else the best that the catalog accepts
	Replaces  trust.Key     // in a rotation, the old key

	// DemandsCustody reports that a key which is kept in a file could sign no content.
	DemandsCustody bool

	// MayCreate is false in a dry run, and when the call only looks for the key of an
	// earlier call that was cut off. The source must then make nothing, and return the
	// zero NewKey if it has none.
	MayCreate bool
}

// A NewKey is a key that is to enter the catalog. It signs the record that adds it.
type NewKey struct {
	Signer    key.Signer
	Backend   string    // the kind of custody, such as "vault-transit", and never an address; may be empty
	CreatedAt time.Time // zero means now
	ID        string    // for a service key, the kid under which it signs; empty means its public key's id
}

// Existing returns the source that always gives one signer.
func Existing(signer key.Signer) KeySource {
	return func(context.Context, KeyRequest) (NewKey, error) { return NewKey{Signer: signer}, nil }
}

// entry returns the key's entry in the catalog.
func (k NewKey) entry(role trust.Role, expires time.Time) trust.Key {
	created := k.CreatedAt
	if created.IsZero() {
		created = now()
	}
	entry := keybook.Entry(k.Signer.Public(), role, k.Backend, created)
	entry.ExpiresAt = expires
	return entry
}

// newKeyRequest describes the catalog to a source. An empty algorithm means the default.
func newKeyRequest(book *keybook.Book, algorithm key.Algorithm) (KeyRequest, error) {
	policy := book.Policy()
	request := KeyRequest{
		Catalog:        policy.Name(),
		Algorithm:      algorithm,
		DemandsCustody: book.DemandsCustody(),
		MayCreate:      true,
	}
	if book.History != nil {
		request.Pin = book.History.Pin()
	}
	if algorithm == "" {
		request.Algorithm = keybook.DefaultAlgorithm(policy)
	}
	return request, keybook.CheckAlgorithm(policy, request.Algorithm)
}

// obtain returns the source's key. That is the zero NewKey only without MayCreate.
func (source KeySource) obtain(ctx context.Context, request KeyRequest) (NewKey, error) {
	var k NewKey
	var err error
	if source != nil {
		k, err = source(ctx, request)
	}
	if err == nil && k.Signer == nil && request.MayCreate {
		err = fault.New(fault.Usage, "no-key", "no new key was given")
	}
	return k, err
}

// checkAlgorithm refuses a key that would never count, and warns of one that the
// catalog only tolerates.
func (h *Holder) checkAlgorithm(book *keybook.Book, k NewKey) error {
	algorithm := k.Signer.Public().Algorithm()
	if err := keybook.CheckAlgorithm(book.Policy(), algorithm); err != nil {
		return err
	}
	required := book.Manifest.Required
	if required != nil && !slices.Contains(required, algorithm) {
		h.warn(fault.New(fault.Usage, "algorithm-tolerated",
			"the catalog accepts %s, but asks new keys to be %v", algorithm, required))
	}
	return nil
}
