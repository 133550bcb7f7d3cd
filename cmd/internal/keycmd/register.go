package keycmd

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/keyrun"
	"github.com/keyturn/keyturn/cmd/internal/settings"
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
func (a *Group) algorithmFor(b *keybook.Book, alg key.Algorithm) (key.Algorithm, error) {
	policy := b.Policy()
	alg = cmp.Or(alg, keybook.DefaultAlgorithm(policy))
	if err := keybook.CheckAlgorithm(policy, alg); err != nil {
		return "", err
	}
	if required := b.Manifest.Required; required != nil && !slices.Contains(required, alg) {
		a.Warn(fault.New(fault.Usage, "algorithm-tolerated", "the catalog accepts %s, but asks new keys to be %v", alg, required))
	}
	return alg, nil
}

// storeKey runs obtain, which puts a key into the keystore or finds one there,
// and registers that key if there is a role. obtain is given the catalog, or nil
// without a role, and runs only once nothing else stands in the way.
func (a *Group) storeKey(ctx context.Context, roleName string, expires time.Time, out *keyResult,
	obtain func(*keystore.Store, *keybook.Book) (keystore.Entry, error),
) error {
	store, err := a.Keystore()
	if err != nil {
		return err
	}
	if roleName == "" {
		if !expires.IsZero() {
			return app.Usage("--expires needs --role: expiry is part of a key's entry in a catalog")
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
	registration := registration{role: role, expires: expires, started: app.Now()}
	return a.changeKeys(ctx, nil, &out.changeResult, func(b *keybook.Book, keys keybook.Keyring) (*keybook.Change, error) {
		if err := b.Ready(); err != nil && !a.mayResume(b) {
			return nil, err
		}
		if err := b.Unlock(ctx, keys); err != nil {
			return nil, err
		}
		entry, err := obtain(store, b)
		if err != nil {
			return nil, err
		}
		return a.proposeKey(b, entry, registration, out)
	})
}

// mayResume reports whether the pending change may be this very command's, from a
// run that was cut off: it adds a key of the user's, and some run did not end.
func (a *Group) mayResume(b *keybook.Book) bool {
	home, err := settings.Home()
	if err != nil || !keyrun.AnyUnfinished(home) {
		return false
	}
	pending, err := b.Pending()
	if err != nil || pending == nil {
		return false
	}
	return slices.ContainsFunc(pending.Changes, func(c trust.Change) bool {
		_, err := a.Store.Find(c.Subject)
		return c.Kind == trust.KeyAdded && err == nil
	})
}

// A registration is how a key is to be entered in the catalog.
type registration struct {
	role             trust.Role
	expires, started time.Time
}

// proposeKey returns the change that registers a key, or nil if an earlier run of
// the command has recorded it.
func (a *Group) proposeKey(b *keybook.Book, entry keystore.Entry, r registration, out *keyResult) (*keybook.Change, error) {
	a.showKey(entry, out)
	if b.Manifest.Custody && !entry.Custody.Conforming {
		a.Warn(keybook.CustodyRefusal("this key is").WithHint("it can approve changes of keys, and sign nothing else"))
	}
	k := keybook.Entry(entry.Public, r.role, entry.Backend, entry.CreatedAt)
	k.ExpiresAt = r.expires
	policy := b.Policy()
	listed, _ := policy.Key(k.Fingerprint)
	if listed.Role == r.role && !listed.Revoked && b.RecoveredKey(listed.ID) {
		a.Say("It is registered as %s. Commit %s and %s.", r.role, keybook.ManifestFile, keybook.HistoryFile)
		return nil, nil
	}
	if err := policy.Add(k); err != nil {
		return nil, err
	}
	return b.Propose(r.started, k)
}

func (a *Group) keysAddCommand() *cobra.Command {
	var role, expiry string
	cmd := &cobra.Command{
		Use:     "add KEY --role ROLE",
		Short:   "Propose one of your existing keys to the catalog",
		Example: "  keyturn keys add docs --role editor --expires 2y",
		Args:    cobra.ExactArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *keyResult) error {
			expires, err := app.ParseExpiry("expires", expiry)
			if err != nil {
				return err
			}
			if role == "" {
				return app.Usage("give the key's role with --role")
			}
			parsed, err := trust.ParseRole(role)
			if err != nil {
				return err
			}
			return a.addKey(ctx, args[0], registration{role: parsed, expires: expires, started: app.Now()}, out)
		}),
	}
	addRoleFlag(cmd, &role)
	app.AddKeyExpiryFlag(cmd, &expiry)
	return cmd
}

func (a *Group) addKey(ctx context.Context, ref string, r registration, out *keyResult) error {
	return a.changeKeys(ctx, nil, &out.changeResult, func(b *keybook.Book, _ keybook.Keyring) (*keybook.Change, error) {
		entry, err := a.LocalKey(nil, ref)
		if err != nil {
			return nil, err
		}
		if _, err := a.algorithmFor(b, entry.Public.Algorithm()); err != nil {
			return nil, err
		}
		return a.proposeKey(b, entry, r, out)
	})
}
