package cli

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/keybook"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/trust"
)

func addRoleFlag(cmd *cobra.Command, role *string) {
	cmd.Flags().StringVar(role, "role", "", "register the key in the catalog in this `ROLE`: catalog-maintainer, editor, ratifier, root or mirror-operator")
}

// algorithmFor returns the algorithm for a new key of the catalog: the one given
// if the catalog accepts it, or the default.
func (a *app) algorithmFor(b *keybook.Book, alg key.Algorithm) (key.Algorithm, error) {
	policy := b.Policy()
	alg = cmp.Or(alg, keybook.DefaultAlgorithm(policy))
	if err := keybook.CheckAlgorithm(policy, alg); err != nil {
		return "", err
	}
	if required := b.Manifest.Required; required != nil && !slices.Contains(required, alg) {
		a.warn(fault.New(fault.Usage, "algorithm-tolerated", "the catalog accepts %s, but asks new keys to be %v", alg, required))
	}
	return alg, nil
}

// storeKey runs obtain, which puts a key into the keystore or finds one there,
// and registers that key if there is a role. obtain is given the catalog, or nil
// without a role, and runs only once nothing else stands in the way.
func (a *app) storeKey(ctx context.Context, roleName string, expires time.Time, out *keyResult,
	obtain func(*keystore.Store, *keybook.Book) (keystore.Entry, error),
) error {
	store, err := a.keys()
	if err != nil {
		return err
	}
	if roleName == "" {
		if !expires.IsZero() {
			return usage("--expires needs --role: expiry is part of a key's entry in a catalog")
		}
		entry, err := obtain(store, nil)
		if err == nil {
			a.showKey(entry, out)
		}
		return err
	}
	role, err := trust.ParseRole(roleName)
	if err != nil {
		return err
	}
	return a.changeKeys(ctx, nil, &out.changeResult, func(b *keybook.Book, keys keybook.Keyring) (*keybook.Change, error) {
		if err := b.Ready(); err != nil {
			return nil, err
		}
		if err := b.Unlock(ctx, keys); err != nil {
			return nil, err
		}
		entry, err := obtain(store, b)
		if err != nil {
			return nil, err
		}
		if a.showKey(entry, out); b.Manifest != nil && b.Manifest.Custody && !entry.Custody.Conforming {
			a.warn(keybook.CustodyRefusal("this key is").WithHint("it can approve changes of keys, and sign nothing else"))
		}
		k := keybook.Entry(entry.Public, role, entry.Backend, entry.CreatedAt)
		k.ExpiresAt = expires
		if err := b.Policy().Add(k); err != nil {
			return nil, err
		}
		return b.Propose(now(), k)
	})
}

func (a *app) keysAddCommand() *cobra.Command {
	var role, expiry string
	cmd := &cobra.Command{
		Use:     "add KEY --role ROLE",
		Short:   "Propose one of your existing keys to the catalog",
		Example: "  keyturn keys add docs --role editor --expires 2y",
		Args:    cobra.ExactArgs(1),
		RunE: handle(a, func(ctx context.Context, args []string, out *keyResult) error {
			expires, err := parseExpiry("expires", expiry)
			if err != nil {
				return err
			}
			if role == "" {
				return usage("give the key's role with --role")
			}
			return a.storeKey(ctx, role, expires, out, func(store *keystore.Store, b *keybook.Book) (keystore.Entry, error) {
				entry, err := store.Find(args[0])
				if err == nil {
					_, err = a.algorithmFor(b, entry.Public.Algorithm())
				}
				return entry, err
			})
		}),
	}
	addRoleFlag(cmd, &role)
	addKeyExpiryFlag(cmd, &expiry)
	return cmd
}
