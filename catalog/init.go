package catalog

import (
	"context"
	"path/filepath"
	"time"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// Init starts a catalog's key history with the signer as a maintainer, writes
// an ATOMS.yml if root has none, and returns the pin.
//
// Deprecated: Use [github.com/keyturn/keyturn/catalog/maintain.Holder.Init], which also takes a
// name and an expiry, and returns a record that has to wait for others.
func Init(ctx context.Context, root string, maintainer key.Signer) (trust.Digest, error) {
	now := time.Now().UTC().Truncate(time.Second)
	entry := trust.NewKey(maintainer.Public(), trust.Maintainer)
	entry.CreatedAt = now

	entryUnlessListed := func(_ *keybook.Book, policy *trust.Policy) (trust.Key, error) {
		if _, listed := policy.Key(entry.Fingerprint); listed {
			return trust.Key{}, nil
		}
		return entry, nil
	}
	onlyMaintainer := func(_ context.Context, k trust.Key) (key.Signer, error) {
		if k.Fingerprint != entry.Fingerprint {
			return nil, nil
		}
		return maintainer, nil
	}
	opts := keybook.InitOptions{Now: now, FirstKey: entryUnlessListed, Keys: onlyMaintainer}
	_, change, err := keybook.Init(ctx, root, opts)
	if err != nil {
		return trust.Digest{}, err
	}
	if !change.Complete {
		return trust.Digest{}, fault.New(fault.Signing, "change-pending",
			"the first record waits for %s", change.Lacks).
			At(filepath.Join(root, keybook.PendingFile), 0).
			WithHint("the holders of the listed keys run: keyturn keys approve")
	}
	return change.Digest, nil
}
