package identitycmd

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity/owner"
	"github.com/keyturn/keyturn/key"
)

// expiryFlags say how long a hop holds.
type expiryFlags struct {
	when    string
	seconds int64
}

func (f *expiryFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.when, "expires", "",
		"`WHEN` the hop expires, within five years: 90d, 2y or a date (default 1y)")
	cmd.Flags().Int64Var(&f.seconds, "exp-seconds", 31536000, "the same in `SECONDS` from now")
	cmd.MarkFlagsMutuallyExclusive("expires", "exp-seconds")
}

// parse refuses an expiry that signing would refuse, before any key is unlocked or made.
func (f *expiryFlags) parse() (time.Time, error) {
	const longest = (5*365 - 1) * core.OneDay

	// The bounds keep the duration from overflowing.
	seconds := max(0, min(f.seconds, 1<<31))
	expires := core.Now().Add(time.Duration(seconds) * time.Second)
	if f.when != "" {
		parsed, err := core.ParseExpiry("expires", f.when)
		if err != nil {
			return time.Time{}, err
		}
		expires = parsed
	}
	lifetime := expires.Sub(core.Now())
	if lifetime <= 0 || lifetime >= longest {
		return time.Time{}, fault.New(fault.Usage, "bad-expiry",
			"a hop must expire in the future, and in under 1824 days, or readers ignore it")
	}
	return expires, nil
}

type renewFlags struct {
	hop    int
	expiry expiryFlags
}

func (r *identityRun) renewCommand() *cobra.Command {
	var f renewFlags
	cmd := &cobra.Command{
		Use:     "renew [SUBJECT]",
		Short:   "Sign hops again with a later expiry",
		Long:    "Renew needs both keys of each hop. A hop keeps its place in the chain.",
		Example: "  keyturn identity renew alice@example.com --experimental --expires 2y",
		Args:    cobra.MaximumNArgs(1),
		RunE: r.editNamedIdentity(func(ctx context.Context, e *editor, out *identityResult) error {
			return e.renew(ctx, f, out)
		}),
	}
	cmd.Flags().IntVar(&f.hop, "hop", 0, "renew only hop `N`, counting from the oldest")
	f.expiry.add(cmd)
	r.dmp.add(cmd)
	r.dmp.addNewPassphrase(cmd)
	r.destination.add(cmd)
	return cmd
}

func (e *editor) renew(ctx context.Context, f renewFlags, out *identityResult) error {
	expires, err := f.expiry.parse()
	if err != nil {
		return err
	}
	e.catchUpIfPossible(ctx)
	result, err := e.id.Renew(ctx, owner.RenewOptions{
		FindSigner: func(ctx context.Context, public *key.PublicKey) (key.Signer, error) {
			keys, err := e.keysOf(ctx, public)
			return keys.Signer, err
		},
		Hop:     f.hop,
		Expires: expires,
	})
	if result.Saved {
		e.alertAll(result.Skipped)
		e.inform("Renewed %s until %s.", app.Count(result.Renewed, "hop"), app.Date(expires))
	}
	return e.showAndFinish(result.Result, err, out)
}
