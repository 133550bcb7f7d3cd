package identitycmd

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
)

// expiryFlags say how long a hop holds.
type expiryFlags struct {
	seconds int64
	when    string
}

func (f *expiryFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.when, "expires", "", "`WHEN` the hop expires, within five years: 90d, 2y or a date (default 1y)")
	cmd.Flags().Int64Var(&f.seconds, "exp-seconds", 31536000, "the same in `SECONDS` from now")
	cmd.MarkFlagsMutuallyExclusive("expires", "exp-seconds")
}

func (f *expiryFlags) parse() (t time.Time, err error) {
	const longest = (5*365 - 1) * app.OneDay
	if t = app.Now().Add(time.Duration(max(0, min(f.seconds, 1<<31))) * time.Second); f.when != "" {
		t, err = app.ParseExpiry("expires", f.when)
	}
	if err == nil && (!t.After(app.Now()) || t.Sub(app.Now()) >= longest) {
		err = fault.New(fault.Usage, "bad-expiry", "a hop must expire in the future, and in under 1824 days, or readers ignore it")
	}
	return t, err
}

func (r *identityRun) renewCommand() *cobra.Command {
	var expiry expiryFlags
	var number int
	cmd := &cobra.Command{
		Use:     "renew [SUBJECT]",
		Short:   "Sign hops again with a later expiry",
		Long:    "Renew needs both keys of each hop. A hop keeps its place in the chain.",
		Example: "  keyturn identity renew alice@example.com --experimental --expires 2y",
		Args:    cobra.MaximumNArgs(1),
		RunE: r.editOwn(func(cmd *cobra.Command, own *ownIdentity, out *identityResult) error {
			expires, err := expiry.parse()
			if err = cmp.Or(err, own.mustExist()); err != nil {
				return err
			}
			renewed := 0
			var unsigned []*fault.Error
			for i, hop := range slices.Clone(own.Hops) {
				if number != 0 && number != i+1 || own.Revoked(hop.Old) || own.Revoked(hop.New) || hop.Expires.After(expires) {
					continue
				}
				if err := own.renew(cmd.Context(), hop.Rotation, expires); err == nil {
					renewed++
				} else if e := fault.From(err, fault.Signing, "sign-failed"); e.Code == "key-not-held" || e.Code == "wrong-passphrase" && own.DMP != nil {
					unsigned = append(unsigned, fault.New(fault.Signing, e.Code, "hop %d is not renewed: %s", i+1, e.Message).
						WithHint("it needs both its keys; with passphrases, renew one hop at a time with --hop N"))
				} else {
					return err
				}
			}
			if renewed == 0 && unsigned != nil {
				return unsigned[0]
			} else if renewed == 0 {
				return app.Usage("%s has no such hop that ends before %s, between keys that are not revoked", own.Subject, app.Date(expires))
			}
			for _, w := range unsigned {
				own.Alert(w)
			}
			own.inform("Renewed %s until %s.", app.Count(renewed, "hop"), app.Date(expires))
			return own.publish(cmd.Context(), out)
		}),
	}
	cmd.Flags().IntVar(&number, "hop", 0, "renew only hop `N`, counting from the oldest")
	expiry.add(cmd)
	r.dmp.add(cmd)
	r.dmp.addNew(cmd)
	r.dest.add(cmd)
	return cmd
}

func (o *ownIdentity) renew(ctx context.Context, hop identity.Rotation, expires time.Time) error {
	old, err := o.keysOf(ctx, hop.Old)
	if err != nil {
		return err
	}
	next, err := o.keysOf(ctx, hop.New)
	if err != nil {
		return err
	}
	return o.Renew(ctx, hop, old.Signer, next.Signer, app.Now(), expires)
}
