package keycmd

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/trustcmd"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/trust"
)

type addFlags struct {
	role    string
	expires string
	service serviceFlags
	retired bool
}

func (a *Group) addCommand() *cobra.Command {
	var f addFlags
	cmd := &cobra.Command{
		Use:   "add KEY --role ROLE|--use USE",
		Short: "Propose one of your existing keys to the catalog",
		Long: `Add registers a key of yours in a role, or as a service key for some uses. A service key that is
registered already gains the uses, and takes the limits that you give.

With --retired, KEY is a file with a public key whose private half is gone, such as the key that an
old ledger began with. It is registered as retired, and so need not sign the record.`,
		Example: `  keyturn keys add docs --role editor --expires 2y
  keyturn keys add publisher --use artifact --tenant acme
  keyturn keys add genesis.jwks --use ledger:audit --retired`,
		Args: cobra.ExactArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *keyResult) error {
			return a.add(ctx, args[0], f, out)
		}),
	}
	addRoleFlag(cmd, &f.role)
	f.service.addTo(cmd)
	cmd.Flags().BoolVar(&f.retired, "retired", false, "with --use, register the public key in the file KEY as retired")
	addKeyExpiryFlag(cmd, &f.expires)
	return cmd
}

func (a *Group) add(ctx context.Context, ref string, f addFlags, out *keyResult) error {
	expires, err := core.ParseExpiry("expires", f.expires)
	if err != nil {
		return err
	}
	service, err := f.service.options(f.role)
	if err != nil {
		return err
	}
	service.Expires = expires
	isService := len(service.Uses) > 0
	switch {
	case f.retired && !isService:
		return core.Usage("--retired goes with --use")
	case f.retired:
		return a.addRetired(ctx, ref, service, out)
	case isService:
		return a.addService(ctx, ref, service, out)
	case f.role == "":
		return core.Usage("give the key's role with --role, or a service key's use with --use")
	}
	role, err := trust.ParseRole(f.role)
	if err != nil {
		return err
	}
	entry, err := a.LocalKey(nil, ref)
	if err != nil {
		return err
	}
	source := a.heldKey(entry, out)
	opts := maintain.AddOptions{Key: source, Role: role, Algorithm: entry.Public.Algorithm(), Expires: expires}
	opts.Holder = service.Holder
	_, err = a.register(ctx, opts, out)
	return err
}

// heldKey is the source that gives one of the user's keys, and shows it.
func (a *Group) heldKey(entry keystore.Entry, out *keyResult) maintain.KeySource {
	return func(context.Context, maintain.KeyRequest) (maintain.NewKey, error) {
		a.showKey(entry, out)
		return a.asNewKey(entry), nil
	}
}

func (a *Group) addService(ctx context.Context, ref string, opts maintain.ServiceOptions, out *keyResult) error {
	holder, err := a.currentHolder(nil)
	if err != nil {
		return err
	}
	if registered, err := a.catalogKey(holder, ref); err == nil { // ref may be its kid
		ref = registered.Fingerprint
	}
	entry, err := a.LocalKey(nil, ref)
	if err != nil {
		return err
	}
	opts.Key = a.heldKey(entry, out)
	opts.Algorithm = entry.Public.Algorithm()
	return a.registerService(ctx, opts, out)
}

func (a *Group) addRetired(ctx context.Context, path string, opts maintain.ServiceOptions, out *keyResult) error {
	anchor, err := core.ParseFile(path, maxPEM, parseOnePublicKey)
	if err != nil {
		return err
	}
	opts.Retired = anchor.Public
	opts.ID = cmp.Or(opts.ID, anchor.ID)
	return a.registerService(ctx, opts, out)
}

// parseOnePublicKey reads a PEM file, or a JWK Set with one key.
func parseOnePublicKey(data []byte) (trust.Anchor, error) {
	anchors, err := trustcmd.ParsePublicKeys(data)
	if err != nil {
		return trust.Anchor{}, err
	}
	if len(anchors) != 1 {
		return trust.Anchor{}, core.Usage("it has %d keys, and one is needed", len(anchors)).
			WithHint("give a JWK Set or a PEM file with only the key to register")
	}
	if revocation := anchors[0].Revocation; revocation.Reason.ForCatalog() == trust.Compromised {
		return trust.Anchor{}, core.Usage("it says that the key is revoked (%s), which retired would hide", revocation).
			WithHint("register it from a file without that, then run: keyturn keys revoke KEY --reason compromised")
	}
	return anchors[0], nil
}
