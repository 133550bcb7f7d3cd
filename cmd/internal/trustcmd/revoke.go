package trustcmd

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/trust"
)

type revokeFlags struct {
	StoreFlags
	reason, effective, signerRef string
	signList                     bool // --key was given
}

func (a *Group) revokeCommand() *cobra.Command {
	var f revokeFlags
	cmd := &cobra.Command{
		Use:   "revoke KID --reason REASON --trust FILE",
		Short: "Revoke a key in the store and, with --key, in the signed list",
		Long: `A revocation fails every artifact signature of the key, under any kid, and is never undone.
The reasons compromised, lost and unknown act at once; the others can wait for --effective-from.

Without --key, only this store changes. With it, the revocation also joins the signed list,
which other verifiers put beside their own stores.`,
		Example: "  keyturn trust revoke publisher-2026 --reason compromised --trust trust.jwks --key root",
		Args:    cobra.ExactArgs(1),
	}
	cmd.RunE = app.Handle(a.App, func(ctx context.Context, args []string, out *keysResult) error {
		f.signList = cmd.Flags().Changed("key")
		return a.revoke(ctx, args[0], &f, out)
	})
	f.addSigningFlags(cmd, &f.signerRef)
	cmd.Flags().StringVar(&f.reason, "reason", "",
		"the `REASON`: compromised, lost, retired, rotated, deprecated, policy or unknown")
	cmd.Flags().StringVar(&f.effective, "effective-from", "", "`WHEN` it takes effect: 30d, or a date (default now)")
	_ = cmd.MarkFlagRequired("reason") // it fails only for an unknown flag
	return cmd
}

func (a *Group) revoke(ctx context.Context, ref string, f *revokeFlags, out *keysResult) error {
	revocation, err := f.revocation()
	if err != nil {
		return err
	}
	if !f.signList && (f.Revocations != "" || f.Tenant != "" || f.Environment != "") {
		return core.Usage("--revocations, --tenant and --environment describe the signed list, which needs --key KEY")
	}

	var edit trust.StoreEdit
	revokeKey := func(store *trust.Store) (*trust.Store, []trust.Anchor, error) {
		k, err := a.findAnchor(store, ref)
		if err != nil {
			return nil, nil, err
		}
		edit, err = store.Revoke(k, revocation)
		return edit.Store, []trust.Anchor{edit.Anchor}, err
	}
	if f.signList {
		out.Revocations, err = a.signList(ctx, &f.StoreFlags, f.signerRef, revokeKey)
	} else {
		err = editStore(ctx, f.Path, ReadTrustStore, func(store *trust.Store) (*trust.Store, error) {
			next, _, err := revokeKey(store)
			return next, err
		})
	}
	if err != nil {
		return err
	}
	a.Warn(edit.Warnings...)
	a.showRevoked(&f.StoreFlags, edit.Anchor, out)
	return nil
}

func (f *revokeFlags) revocation() (trust.Revocation, error) {
	now := core.Now()
	reason, err := trust.ParseAnchorReason(f.reason)
	if err != nil {
		return trust.Revocation{}, err
	}
	effective, err := parseMoment("effective-from", f.effective)
	if err != nil {
		return trust.Revocation{}, err
	}
	r := trust.Revocation{Reason: reason, RevokedAt: now, EffectiveFrom: effective}
	if f.effective != "" && r.Start().IsZero() {
		return trust.Revocation{}, core.Usage(
			"--effective-from does not go with the reason %s, which fails all of the key's signatures at once",
			f.reason)
	}
	return r, nil
}

func (a *Group) showRevoked(f *StoreFlags, k trust.Anchor, out *keysResult) {
	out.Keys = []trustedKey{describeAnchor(k)}
	if start := k.Revocation.Start(); start.After(time.Now()) {
		a.Say("Revoked %s (%s) in %s, with effect from %s", anchorID(k), k.Revocation.Reason, f.Path, app.Moment(start))
	} else {
		a.Say("Revoked %s (%s) in %s", anchorID(k), k.Revocation, f.Path)
	}
	if out.Revocations == nil {
		a.Note("Only this store knows. To tell other verifiers, run this again with --key KEY, which signs a list.")
		return
	}
	a.showRevocationList(f.listPath(), out.Revocations)
	a.Note("Give the list to every verifier.")
}
