package keycmd

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
)

type newFlags struct {
	newKeyFlags
	role         string
	after        string
	out          string
	mldsaBackend string
	service      serviceFlags
}

func (a *Group) newCommand() *cobra.Command {
	var f newFlags
	cmd := &cobra.Command{
		Use:   "new [NAME]",
		Short: "Make a key, and with --role or --use propose it to the catalog",
		Long: `New makes a key in your keystore. With --role it also registers the key in the catalog: at
once if your own keys can approve that, and otherwise as a pending change for you to commit.

With --use it registers a service key instead, which signs ledgers, artifacts or Permits and nothing
else. Such a key is Ed25519 unless you choose another algorithm.`,
		Example: `  keyturn keys new docs --role editor
  keyturn keys new audit --use ledger:audit
  keyturn keys new audit --algorithm ed25519 --backend vault-transit:transit/audit
  keyturn keys new audit-2 --after audit`,
		Args: cobra.MaximumNArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *keyResult) error {
			if f.out != "" {
				return a.newOfflineKey(ctx, optionalArgument(args, 0), f, out)
			}
			return a.newKey(ctx, optionalArgument(args, 0), f, out)
		}),
	}
	f.add(cmd)
	addRoleFlag(cmd, &f.role)
	f.service.addTo(cmd)
	cmd.Flags().Lookup("algorithm").Usage += "; with --use the default is ed25519"
	cmd.Flags().StringVar(&f.after, "after", "", "make it where `KEY` is, and like it; in Transit, as its next version")
	cmd.Flags().StringVar(&f.mldsaBackend, "mldsa-backend", "",
		"make a pair, and keep its ML-DSA half in the backend at this `URI`")
	cmd.MarkFlagsMutuallyExclusive("after", "mldsa-backend", "role")
	cmd.Flags().StringVar(&f.out, "out", "", "with --role, keep the key in the encrypted `FILE` alone, to be stored offline")
	cmd.MarkFlagsMutuallyExclusive("after", "backend", "out")
	return cmd
}

func (a *Group) newKey(ctx context.Context, name string, f newFlags, out *keyResult) error {
	algorithm, expires, err := f.parse()
	if err != nil {
		return err
	}
	if f.after != "" && name == "" {
		return core.Usage("--after needs a NAME for the new key")
	}
	if f.mldsaBackend != "" && algorithm != "" && algorithm != key.Hybrid {
		return core.Usage("--mldsa-backend is for the algorithm ed25519+ml-dsa-65")
	}
	if f.mldsaBackend != "" {
		algorithm = key.Hybrid
	}
	if f.after != "" && algorithm == "" {
		if old, err := a.LocalKey(nil, f.after); err == nil { // newKeyAfter reports one that is missing
			algorithm = old.Public.Algorithm()
		}
	}
	create := func(algorithm key.Algorithm) (keystore.Entry, error) {
		if f.after != "" {
			return a.newKeyAfter(ctx, f.after, name, algorithm)
		}
		backend, err := a.BackendURI(f.backend)
		if err != nil {
			return keystore.Entry{}, err
		}
		if f.mldsaBackend != "" {
			return a.Store.NewPair(ctx, name, backend, f.mldsaBackend)
		}
		return a.Store.New(ctx, name, cmp.Or(algorithm, key.MLDSA65), backend)
	}
	return a.storeKey(ctx, keyOrder{
		ref:       name,
		details:   []string{"new", string(algorithm), cmp.Or(f.backend, a.Settings.DefaultBackend), f.mldsaBackend, f.after},
		role:      f.role,
		service:   f.service,
		expires:   expires,
		algorithm: algorithm,
		create:    create,
	}, out)
}

// newKeyAfter makes a key where another is.
func (a *Group) newKeyAfter(ctx context.Context, oldRef, name string, algorithm key.Algorithm) (keystore.Entry, error) {
	old, err := a.Store.Find(oldRef)
	if err != nil {
		return keystore.Entry{}, err
	}
	if _, err := a.Store.Find(name); err == nil {
		return keystore.Entry{}, fault.New(fault.Usage, "name-taken", "a key named %s exists", name).
			WithHint("choose another name; a key is never overwritten")
	}
	return a.Store.Successor(ctx, old, name, algorithm)
}
