package trustcmd

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

type addFlags struct {
	StoreFlags
	kid, name, from, until string
	purposes               []string
}

// addVerbs start the line that says what add did to a key.
var addVerbs = map[trust.EditKind]string{
	trust.AnchorAdded:     "Trusted",
	trust.AnchorUpdated:   "Updated",
	trust.AnchorUnchanged: "Already trusted:",
	trust.AnchorRevoked:   "Revoked, as its source says:",
}

func (a *Group) addCommand() *cobra.Command {
	var f addFlags
	cmd := &cobra.Command{
		Use:   "add KEY|HEX|FILE --trust FILE",
		Short: "Trust a key, and make the store if there is none",
		Long: `Add takes a key of yours, a public key in hex, or the public keys in a file ("-" is stdin) that
holds a JWK, a JWK Set, PEM or hex. Limits in a JWK are kept, but purposes come from --purpose
alone: a key cannot give itself rights.

For a key that is already there, add changes what the flags name and leaves the rest.`,
		Example: "  keyturn trust add publisher.jwks --trust trust.jwks --purpose publisher --tenant acme\n" +
			"  keyturn trust add root --trust trust.jwks --purpose revocations",
		Args: cobra.ExactArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *keysResult) error {
			return a.add(ctx, args[0], &f, out)
		}),
	}
	f.addStoreFlag(cmd)
	f.addScopeFlags(cmd, "trust the key for")
	flags := cmd.Flags()
	flags.StringVar(&f.kid, "kid", "", "the `KID` that its signatures carry (default: the file's, else the key's id)")
	flags.StringVar(&f.name, "name", "", "a `NAME` to show for its holder")
	flags.StringSliceVar(&f.purposes, "purpose", nil,
		"each `PURPOSE` of the key, such as publisher; revocations lets it sign revocation lists")
	flags.StringVar(&f.from, "valid-from", "", "`WHEN` it starts to count: 7d, or a date")
	flags.StringVar(&f.until, "valid-until", "", "`WHEN` it stops counting: 90d, 2y, a date, or never")
	return cmd
}

func (f *addFlags) options() (trust.AddOptions, error) {
	opts := trust.AddOptions{
		ID:          f.kid,
		Name:        f.name,
		Purposes:    f.purposes,
		Tenant:      f.Tenant,
		Environment: f.Environment,
	}
	if f.purposes != nil && len(f.purposes) == 0 {
		return opts, core.Usage("--purpose is empty, and a key with no purpose is not limited at all").
			WithHint("give it a value, or leave it out")
	}
	if f.from != "" {
		from, err := parseMoment("valid-from", f.from)
		if err != nil {
			return opts, err
		}
		opts.NotBefore = &from
	}
	if f.until != "" {
		until, err := core.ParseExpiry("valid-until", f.until)
		if err != nil {
			return opts, err
		}
		opts.NotAfter = &until
	}
	return opts, nil
}

func (a *Group) add(ctx context.Context, source string, f *addFlags, out *keysResult) error {
	opts, err := f.options()
	if err != nil {
		return err
	}
	offered, err := a.OfferedKeys(source)
	if err != nil {
		return err
	}
	for _, k := range offered {
		a.warnPurposesIgnored(source, k, f.purposes != nil)
	}
	isSet := len(offered) > 1
	if isSet && (f.kid != "" || f.name != "") {
		return core.Usage("--kid and --name are for one key, and %s has %d", source, len(offered))
	}
	opts.KeepRevoked = isSet

	var added []trust.StoreEdit
	err = editStore(ctx, f.Path, readStoreOrNone, func(store *trust.Store) (*trust.Store, error) {
		for _, k := range offered {
			edit, err := store.Add(k, opts)
			for _, w := range edit.Warnings {
				a.Alert(w)
			}
			if err != nil {
				return nil, err
			}
			store = edit.Store
			edit.Store = nil // so that a large set does not keep a store for each key
			added = append(added, edit)
		}
		a.showStoreWarnings(f.Path, store)
		return store, nil
	})
	if err != nil {
		return err
	}
	for _, edit := range added {
		out.Keys = append(out.Keys, describeAnchor(edit.Anchor))
		a.Say("%s %s in %s", addVerbs[edit.Kind], edit.Anchor.ID, f.Path)
		a.Say("%sthumbprint %s", core.Indent, strings.Join(edit.Anchor.Thumbprints(), " and "))
	}
	return nil
}

// warnPurposesIgnored says that the purposes which a key comes with are not taken over.
func (a *Group) warnPurposesIgnored(source string, k trust.Anchor, othersGiven bool) {
	if k.Purposes == nil {
		return
	}
	warning := fault.New(fault.Usage, "purposes-ignored", "the purposes that it gives %s were not taken over: %s",
		anchorID(k), strings.Join(k.Purposes, ", ")).At(source, 0)
	if othersGiven {
		a.Warn(warning)
		return
	}
	a.Alert(warning.WithHint(
		"give those that you mean with --purpose; a key with no purpose may sign both artifacts and ledgers"))
}
