package trustcmd

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/trust"
)

func (a *Group) retireCommand() *cobra.Command {
	var f StoreFlags
	var when string
	cmd := &cobra.Command{
		Use:   "retire KID --trust FILE",
		Short: "Close a key's validity window",
		Long: `From the given time, no artifact verifies under the key, whenever it was signed. Add its successor
first, and leave enough time to sign again what is still in use. Retire never extends a window.`,
		Example: "  keyturn trust retire publisher-2026 --trust trust.jwks --at 30d",
		Args:    cobra.ExactArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *keysResult) error {
			return a.retire(ctx, f.Path, args[0], when, out)
		}),
	}
	f.addStoreFlag(cmd)
	cmd.Flags().StringVar(&when, "at", "", "`WHEN` the window closes: 30d, a date, or now (the default)")
	return cmd
}

func (a *Group) retire(ctx context.Context, path, ref, when string, out *keysResult) error {
	at, err := parseMoment("at", cmp.Or(when, "now"))
	if err != nil {
		return err
	}
	var edit trust.StoreEdit
	err = editStore(ctx, path, ReadTrustStore, func(store *trust.Store) (*trust.Store, error) {
		k, err := a.findAnchor(store, ref)
		if err != nil {
			return nil, err
		}
		edit, err = store.Retire(k, at)
		return edit.Store, err
	})
	if err != nil {
		return err
	}
	if edit.Kind == trust.AnchorUnchanged {
		a.Note("Its window already closes earlier, and stays so.")
	}
	a.Warn(edit.Warnings...)
	out.Keys = []trustedKey{describeAnchor(edit.Anchor)}
	a.Say("Retired %s: it is trusted only until %s", anchorID(edit.Anchor), app.Moment(edit.Anchor.NotAfter))
	return nil
}
