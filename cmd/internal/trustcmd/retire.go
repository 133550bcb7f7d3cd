package trustcmd

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

func (a *Group) trustRetireCommand() *cobra.Command {
	var f StoreFlags
	var when string
	cmd := &cobra.Command{
		Use:   "retire KID --trust FILE",
		Short: "Close a key's validity window",
		Long: `From the given time, no artifact verifies under the key, whenever it was signed. Add its successor
first, and leave enough time to sign again what is still in use. Retire never extends a window.`,
		Example: "  keyturn trust retire publisher-2026 --trust trust.jwks --at 30d",
		Args:    cobra.ExactArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *trustKeysResult) error {
			at, err := parseMoment("at", cmp.Or(when, "now"))
			if err != nil {
				return err
			}
			var k trust.Anchor
			err = editStore(ctx, f.Path, false, func(store *trust.Store) (*trust.Store, error) {
				if k, err = a.findAnchor(store, args[0]); err != nil {
					return nil, err
				}
				if !k.NotAfter.IsZero() && k.NotAfter.Before(at) {
					a.Note("Its window already closes earlier, and stays so.")
					return store, nil
				}
				k.NotAfter = at
				a.warnOtherKids(store, k)
				return store.With(k)
			})
			if err != nil {
				return err
			}
			out.Keys = []trustedKey{describeAnchor(k)}
			a.Say("Retired %s: it is trusted only until %s", anchorID(k), app.Moment(k.NotAfter))
			return nil
		}),
	}
	f.addStore(cmd)
	cmd.Flags().StringVar(&when, "at", "", "`WHEN` the window closes: 30d, a date, or now (the default)")
	return cmd
}

// warnOtherKids names the entries that outlast a retired one with the same key.
func (a *Group) warnOtherKids(store *trust.Store, retired trust.Anchor) {
	for _, k := range store.Anchors() {
		if k.ID != retired.ID && k.Public.Equal(retired.Public) && k.Standing(retired.NotAfter) == trust.OK {
			a.Warn(fault.New(fault.Usage, "still-trusted", "the same key stays trusted as %s", anchorID(k)).WithHint("retire that kid too"))
		}
	}
}
