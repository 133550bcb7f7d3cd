package keycmd

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/trust"
)

type addFlags struct {
	role    string
	expires string
}

func (a *Group) addCommand() *cobra.Command {
	var f addFlags
	cmd := &cobra.Command{
		Use:     "add KEY --role ROLE",
		Short:   "Propose one of your existing keys to the catalog",
		Example: "  keyturn keys add docs --role editor --expires 2y",
		Args:    cobra.ExactArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *keyResult) error {
			return a.add(ctx, args[0], f, out)
		}),
	}
	addRoleFlag(cmd, &f.role)
	addKeyExpiryFlag(cmd, &f.expires)
	return cmd
}

func (a *Group) add(ctx context.Context, ref string, f addFlags, out *keyResult) error {
	expires, err := app.ParseExpiry("expires", f.expires)
	if err != nil {
		return err
	}
	if f.role == "" {
		return app.Usage("give the key's role with --role")
	}
	role, err := trust.ParseRole(f.role)
	if err != nil {
		return err
	}
	entry, err := a.LocalKey(nil, ref)
	if err != nil {
		return err
	}
	source := func(context.Context, maintain.KeyRequest) (maintain.NewKey, error) {
		a.showKey(entry, out)
		return a.asNewKey(entry), nil
	}
	opts := maintain.AddOptions{Key: source, Role: role, Algorithm: entry.Public.Algorithm(), Expires: expires}
	_, err = a.register(ctx, opts, out)
	return err
}
