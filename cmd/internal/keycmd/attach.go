package keycmd

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
)

type attachFlags struct {
	name         string
	mldsaBackend string
	role         string
	expires      string
	service      serviceFlags
}

func (a *Group) attachCommand() *cobra.Command {
	var f attachFlags
	cmd := &cobra.Command{
		Use:   "attach URI [NAME]",
		Short: "Adopt a key that a backend already holds",
		Long: `Attach pins the key's version and public key in your home, and changes nothing in the backend.
It is how a CI machine gets a key. keyturn keys list --verbose shows the URI of each of yours.`,
		Example: `  keyturn keys attach vault-transit:transit/release release
  keyturn keys attach 'pkcs11:token=ci;object=audit' audit --mldsa-backend vault-kv:secret/keys/audit`,
		Args: cobra.RangeArgs(1, 2),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *keyResult) error {
			f.name = cmp.Or(optionalArgument(args, 1), f.name)
			return a.attach(ctx, args[0], f, out)
		}),
	}
	cmd.Flags().StringVar(&f.name, "name", "", "the key's local `NAME` (default: its id)")
	cmd.Flags().StringVar(&f.mldsaBackend, "mldsa-backend", "", "for a pair, the `URI` of its ML-DSA-65 half")
	addRoleFlag(cmd, &f.role)
	f.service.addTo(cmd)
	addKeyExpiryFlag(cmd, &f.expires)
	return cmd
}

func (a *Group) attach(ctx context.Context, uri string, f attachFlags, out *keyResult) error {
	expires, err := core.ParseExpiry("expires", f.expires)
	if err != nil {
		return err
	}
	uris := []string{uri}
	if f.mldsaBackend != "" {
		uris = append(uris, f.mldsaBackend)
	}
	return a.storeKey(ctx, keyOrder{
		ref:     f.name,
		details: append([]string{"attach"}, uris...),
		role:    f.role,
		service: f.service,
		expires: expires,
		create:  func(key.Algorithm) (keystore.Entry, error) { return a.Store.Attach(ctx, f.name, uris...) },
	}, out)
}
