// Package rotation replaces one of a catalog's keys, in the six steps of the Atom
// Key Spec.
//
// It keeps no journal. Each step finds out from the keystore, the history, the
// signatures, the changelog or git whether it has been done, so a rotation that
// was cut off anywhere is finished by running it again.
package rotation

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/keybook"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/trust"
)

// A Rotation is the replacement of one key.
type Rotation struct {
	Root   string
	Home   string // remembers the newest record, so that an old copy is noticed; may be empty
	Store  *keystore.Store
	Keys   keybook.Keyring
	Now    time.Time
	Reason trust.Reason

	// The new key is like the old one, except as these say.
	Algorithm key.Algorithm
	Backend   string
	Expires   *time.Time

	// DefaultBackend serves if the old key is not the user's.
	DefaultBackend string

	Old trust.Key
	New trust.Key // zero until [Rotation.ReplaceKey] has made or found it
}

// Resume learns from the policy how far an earlier run came.
// The reason that it recorded stands, and one that hides a compromise is an error.
func (r *Rotation) Resume(policy *trust.Policy) error {
	r.Old, _ = policy.Key(r.Old.ID)
	r.New, _ = policy.Successor(r.Old.ID)
	begun := r.New.ID != "" && r.Old.Revoked
	if begun && r.Reason == trust.Compromised && r.Old.Reason != trust.Compromised {
		return fault.New(fault.Usage, "already-rotated", "key %s was already rotated to %s, and not as compromised", r.Old.ID, r.New.ID).
			WithHint("if the new key has leaked, rotate that; if the old one has, run: keyturn keys revoke %s --reason compromised", r.Old.Argument())
	}
	if begun || r.Old.Reason == trust.Compromised || r.Reason == "" {
		r.Reason = cmp.Or(r.Old.Reason, trust.Retired)
	}
	return nil
}

// ReplaceKey makes the new key, registers it and revokes the old one, in one
// record of the history. It returns that change, which may have to wait for other
// maintainers, or nil if an earlier run has completed it.
func (r *Rotation) ReplaceKey(ctx context.Context) (*keybook.Change, error) {
	b, unlock, err := keybook.Lock(ctx, r.Root)
	if err != nil {
		return nil, err
	}
	defer unlock()
	if r.Home != "" {
		_ = b.CheckCurrent(r.Home) // the command has shown the warning
	}
	if _, err := b.Recover(); err != nil {
		return nil, err
	}
	asked := r.Reason
	if err := r.Resume(b.Policy()); err != nil {
		return nil, err
	}
	if r.New.ID != "" && r.Old.Revoked {
		return nil, b.Unrecorded()
	}
	change, err := b.Pending()
	if err != nil {
		return nil, err
	}
	keys := r.keyring
	if change != nil {
		// Anyone may have written the pending file. One of ours already has all our
		// signatures, so none is added here, where the user would not see to what.
		keys = keybook.NoKeys
		next, _ := change.After.Successor(r.Old.ID)
		if _, err := r.Store.Find(next.Fingerprint); err != nil {
			return nil, b.Ready()
		}
		r.Reason = asked
		if err := r.Resume(change.After); err != nil {
			return nil, fault.New(fault.Usage, "change-pending", "a rotation of %s is pending, and not as compromised", r.Old.ID).
				WithHint("delete %s and run the same command again", keybook.PendingFile)
		}
	} else if change, err = r.propose(ctx, b); err != nil {
		return nil, err
	}
	if err := b.Submit(ctx, change, keys); err != nil {
		return nil, err
	}
	return change, r.Resume(change.After)
}

// keyring does not ask for a key that is lost.
func (r *Rotation) keyring(ctx context.Context, k trust.Key) (key.Signer, error) {
	if r.Reason == trust.Lost && k.ID == r.Old.ID {
		return nil, nil
	}
	return r.Keys(ctx, k)
}

func (r *Rotation) propose(ctx context.Context, b *keybook.Book) (*keybook.Change, error) {
	if err := b.Ready(); err != nil {
		return nil, err
	}
	if err := b.Unlock(ctx, r.keyring); err != nil {
		return nil, err
	}
	entry, err := r.newKey(ctx, b)
	if err != nil {
		return nil, err
	}
	if b.Manifest.Custody && !entry.Custody.Conforming { // as when an earlier run made it, before the demand
		return nil, keybook.CustodyRefusal("the new key "+entry.Name+" is").
			WithHint("revoke the old key, and make another with: keyturn keys new --role %s --backend URI", r.Old.Role)
	}
	next := keybook.Entry(entry.Public, r.Old.Role, entry.Backend, entry.CreatedAt)
	next.Replaces = r.Old.ID
	if r.Expires != nil {
		next.ExpiresAt = *r.Expires
	} else if !r.Old.ExpiresAt.IsZero() {
		lifetime := r.Old.ExpiresAt.Sub(r.Old.CreatedAt)
		if r.Old.CreatedAt.IsZero() || lifetime < 24*time.Hour {
			lifetime = 365 * 24 * time.Hour
		}
		next.ExpiresAt = r.Now.Add(lifetime)
	}
	return b.Propose(r.Now, keybook.Revoked(r.Old, r.Reason, r.Now), next)
}

// OldEntry returns the user's entry for the old key. Only a key that is lost or
// compromised may lack one. It also checks where the new key would go.
func (r *Rotation) OldEntry(b *keybook.Book) (keystore.Entry, error) {
	old, err := r.Store.Find(r.Old.Fingerprint)
	if err != nil && !errors.Is(err, keystore.ErrNotFound) {
		return old, err
	}
	if err != nil && r.Reason == trust.Retired {
		return old, fault.New(fault.Signing, "key-not-held", "key %s is not in your keystore, so its successor would not be with its holder", r.Old.ID).
			WithHint("if it was yours, add --reason lost; if its holder has left, run: keyturn keys revoke %s --reason retired", r.Old.Argument())
	}
	uri := cmp.Or(r.Backend, old.Backend, r.DefaultBackend, "file")
	if b.Manifest != nil && b.Manifest.Custody && strings.EqualFold(strings.TrimSuffix(uri, ":"), "file") {
		return old, keybook.CustodyRefusal("the new key would be").WithHint("choose its backend with --backend URI")
	}
	return old, nil
}

// newKey makes the new key under a name that follows from the catalog and the old
// key, so that a second run finds it instead of making another.
func (r *Rotation) newKey(ctx context.Context, b *keybook.Book) (keystore.Entry, error) {
	old, err := r.OldEntry(b)
	if err != nil {
		return old, err
	}
	base := regexp.MustCompile(`\.[0-9a-f]{8}$|^key-[0-9a-f]{16}$`).ReplaceAllString(old.Name, "")
	tag := sha256.Sum256(fmt.Append(nil, b.History.Pin(), r.Old.Fingerprint))
	name := fmt.Sprintf("%.50s.%x", cmp.Or(base, string(r.Old.Role)), tag[:4])
	alg, err := r.NewAlgorithm(b.Policy())
	if err != nil {
		return old, err
	}
	if r.Backend == "" && old.Public != nil {
		return r.Store.Successor(ctx, old, name, alg)
	}
	return r.Store.Ensure(ctx, name, alg, cmp.Or(r.Backend, r.DefaultBackend))
}

// NewAlgorithm returns the new key's algorithm: the one asked for, else the old
// key's, except that ML-DSA-65 is preferred to anything weaker.
func (r *Rotation) NewAlgorithm(policy *trust.Policy) (key.Algorithm, error) {
	if r.Algorithm != "" {
		return r.Algorithm, keybook.CheckAlgorithm(policy, r.Algorithm)
	}
	if r.Old.Algorithm == key.MLDSA87 && slices.Contains(policy.Algorithms(), key.MLDSA87) {
		return key.MLDSA87, nil
	}
	return keybook.DefaultAlgorithm(policy), nil
}
