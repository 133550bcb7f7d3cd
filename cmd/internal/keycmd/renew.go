package keycmd

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
)

func (a *Group) renewCommand() *cobra.Command {
	var expiry string
	var keys []string
	cmd := &cobra.Command{
		Use:   "renew",
		Short: "Set or extend the key history's expiry",
		Long: `A history that expires cannot be frozen: a verifier who is given an old one refuses it in time.
Renew works after the expiry too. By default it adds the same term as before, or a year.`,
		Example: "  keyturn keys renew\n  keyturn keys renew --expires 90d\n  keyturn keys renew --expires never",
		Args:    cobra.NoArgs,
		RunE: app.Handle(a.App, func(ctx context.Context, _ []string, out *changeResult) error {
			return a.renew(ctx, expiry, keys, out)
		}),
	}
	cmd.Flags().StringVar(&expiry, "expires", "", "`WHEN` the history next needs renewing: 90d, 1y, a date, or never")
	app.AddKeysFlag(cmd, &keys)
	return cmd
}

func (a *Group) renew(ctx context.Context, expiry string, keys []string, out *changeResult) error {
	holder, err := a.currentHolder(keys)
	if err != nil {
		return err
	}
	holder.Confirm = a.showAndGoOn
	expires, err := optionalExpiry(expiry)
	if err != nil {
		return err
	}
	outcome, err := holder.Renew(ctx, maintain.RenewOptions{Expires: expires})
	a.showOutcome(outcome, out)
	return err
}

// optionalExpiry reads --expires. It returns nil if the flag was not given, and the zero
// time for "never".
func optionalExpiry(value string) (*time.Time, error) {
	if value == "" {
		return nil, nil
	}
	expires, err := core.ParseExpiry("expires", value)
	return &expires, err
}
