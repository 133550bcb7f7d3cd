package maintain

import (
	"context"
	"time"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// The files in a catalog's root that say whom it trusts. Commit them after each change.
const (
	ManifestFile = keybook.ManifestFile
	HistoryFile  = keybook.HistoryFile
	PendingFile  = keybook.PendingFile
)

// A Holder is someone who holds keys, at work on one catalog. Only Root is required.
type Holder struct {
	// Root is the catalog's folder.
	Root string

	// Signers are the keys at hand. A change is signed by as many of them as it needs.
	//
	// A signer may stay locked until it is used. If it has a method
	// Unlock(context.Context) error, that is called before work which needs the key, so
	// that a wrong passphrase is one error and leaves nothing behind.
	Signers []key.Signer

	// Home, unless empty, is a folder that remembers the newest record written, so that
	// work on an old copy of the history draws a warning.
	Home string

	// Confirm, unless nil, is shown each change of keys or rules before it is signed. If
	// it returns false, the call fails with the code "declined".
	Confirm func(*trust.Review) bool

	// Warn, unless nil, is told of whatever is amiss and does not stop the call.
	Warn func(*fault.Error)

	// Progress, unless nil, is told when work on n items starts. The function that it
	// returns is called after each item, from any goroutine.
	Progress func(verb string, n int) (tick func())
}

func (h *Holder) warn(warnings ...*fault.Error) {
	for _, w := range warnings {
		if h.Warn != nil && w != nil {
			h.Warn(w)
		}
	}
}

func (h *Holder) progress(verb string, n int) (tick func()) {
	if h.Progress == nil {
		return func() {}
	}
	return h.Progress(verb, n)
}

// A keyring is the signers that one call may use.
type keyring []key.Signer

// find returns the signer for a catalog's key, or nil if there is none.
func (ring keyring) find(k trust.Key) key.Signer {
	for _, signer := range ring {
		if signer.Public().Fingerprint().String() == k.Fingerprint {
			return signer
		}
	}
	return nil
}

// with returns a copy of the keyring that has one more signer.
func (ring keyring) with(signer key.Signer) keyring {
	return append(keyring{signer}, ring...)
}

// without returns a copy of the keyring that lacks a key.
func (ring keyring) without(k trust.Key) keyring {
	var rest keyring
	for _, signer := range ring {
		if signer.Public().Fingerprint().String() != k.Fingerprint {
			rest = append(rest, signer)
		}
	}
	return rest
}

// unlocked is the keyring as a [keybook.Keyring].
func (ring keyring) unlocked(ctx context.Context, k trust.Key) (key.Signer, error) {
	signer := ring.find(k)
	if signer == nil {
		return nil, nil
	}
	if err := unlock(ctx, signer); err != nil {
		return nil, err
	}
	return signer, nil
}

func unlock(ctx context.Context, signer key.Signer) error {
	if locked, ok := signer.(interface{ Unlock(context.Context) error }); ok {
		return locked.Unlock(ctx)
	}
	return nil
}

// findKey returns the catalog's key that has an id or a fingerprint.
func findKey(policy *trust.Policy, ref string) (trust.Key, error) {
	k, ok := policy.Key(ref)
	if !ok {
		return k, fault.New(fault.Signing, string(trust.UnknownKey), "the catalog %s has no key %s", policy.Name(), ref).
			WithHint("its keys are shown by: keyturn status")
	}
	return k, nil
}

// now returns the time as records store it: in UTC, to the second.
func now() time.Time { return time.Now().UTC().Truncate(time.Second) }
