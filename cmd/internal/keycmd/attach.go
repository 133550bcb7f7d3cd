package keycmd

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/keybook"
	"github.com/keyturn/keyturn/keystore"
)

func (a *Group) keysAttachCommand() *cobra.Command {
	var name, second, role, expiry string
	cmd := &cobra.Command{
		Use:   "attach URI [NAME]",
		Short: "Adopt a key that a backend already holds",
		Long: `Attach pins the key's version and public key in your home, and changes nothing in the backend.
It is how a CI machine gets a key. keyturn keys list --verbose shows the URI of each of yours.`,
		Example: "  keyturn keys attach vault-transit:transit/release release\n  keyturn keys attach 'pkcs11:token=ci;object=audit' audit --mldsa-backend vault-kv:secret/keys/audit",
		Args:    cobra.RangeArgs(1, 2),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *keyResult) error {
			expires, err := app.ParseExpiry("expires", expiry)
			if err != nil {
				return err
			}
			uris := []string{args[0]}
			if second != "" {
				uris = append(uris, second)
			}
			if len(args) == 2 {
				name = args[1]
			}
			request := keyRequest{ref: name, details: append([]string{"attach"}, uris...), role: role, expires: expires}
			return a.storeNewKey(ctx, request, out, func(store *keystore.Store, b *keybook.Book) (keystore.Entry, error) {
				entry, err := store.Attach(ctx, name, uris...)
				if err == nil && b != nil {
					if _, err = a.algorithmFor(b, entry.Public.Algorithm()); err != nil {
						err = fault.From(err, fault.Usage, "").WithHint("it is attached as %s, for other uses; a catalog takes an ML-DSA key", entry.Name)
					}
				}
				return entry, err
			})
		}),
	}
	cmd.Flags().StringVar(&name, "name", "", "the key's local `NAME` (default: its id)")
	cmd.Flags().StringVar(&second, "mldsa-backend", "", "for a pair, the `URI` of its ML-DSA-65 half")
	addRoleFlag(cmd, &role)
	app.AddKeyExpiryFlag(cmd, &expiry)
	return cmd
}
