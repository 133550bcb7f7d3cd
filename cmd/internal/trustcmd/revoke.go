package trustcmd

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

func (a *Group) trustRevokeCommand() *cobra.Command {
	var f StoreFlags
	var reason, effective, signerRef string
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
	cmd.RunE = app.Handle(a.App, func(ctx context.Context, args []string, out *trustKeysResult) error {
		r, err := parseRevocation(reason, effective)
		if err != nil {
			return err
		}
		var k trust.Anchor
		mark := func(store *trust.Store) (_ *trust.Store, _ []trust.Anchor, err error) {
			if k, err = a.findAnchor(store, args[0]); err != nil {
				return nil, nil, err
			}
			k.Revocation = k.Revocation.Stricter(r)
			store, err = store.With(k)
			return store, []trust.Anchor{k}, err
		}
		switch {
		case cmd.Flags().Changed("key"):
			out.Revocations, err = a.signRevocations(ctx, &f, signerRef, mark)
		case f != StoreFlags{Path: f.Path}:
			err = app.Usage("--revocations, --tenant and --environment describe the signed list, which needs --key KEY")
		default:
			err = editStore(ctx, f.Path, false, func(store *trust.Store) (*trust.Store, error) {
				store, _, err := mark(store)
				return store, err
			})
		}
		if err == nil {
			a.showRevoked(&f, k, out)
		}
		return err
	})
	f.addSigning(cmd, &signerRef)
	cmd.Flags().StringVar(&reason, "reason", "", "the `REASON`: compromised, lost, retired, rotated, deprecated, policy or unknown")
	cmd.Flags().StringVar(&effective, "effective-from", "", "`WHEN` it takes effect: 30d, or a date (default now)")
	_ = cmd.MarkFlagRequired("reason") // it fails only for an unknown flag
	return cmd
}

func (f *StoreFlags) addSigning(cmd *cobra.Command, signerRef *string) {
	f.addStore(cmd)
	f.addList(cmd)
	f.addScope(cmd, "start the list for")
	app.AddKeyFlag(cmd, signerRef)
}

func parseRevocation(reason, effective string) (r trust.Revocation, err error) {
	r.RevokedAt = app.Now()
	if r.Reason, err = trust.ParseAnchorReason(reason); err != nil {
		return r, err
	}
	if r.EffectiveFrom, err = parseMoment("effective-from", effective); err == nil && effective != "" && r.Start().IsZero() {
		err = app.Usage("--effective-from does not go with the reason %s, which fails all of the key's signatures at once", reason)
	}
	return r, err
}

func (a *Group) showRevoked(f *StoreFlags, k trust.Anchor, out *trustKeysResult) {
	out.Keys = []trustedKey{describeAnchor(k)}
	if start := k.Revocation.Start(); start.After(time.Now()) {
		a.Say("Revoked %s (%s) in %s, with effect from %s", anchorID(k), k.Revocation.Reason, f.Path, app.Moment(start))
	} else {
		a.Say("Revoked %s (%s) in %s", anchorID(k), k.Revocation, f.Path)
	}
	if a.showRevocationList(f.listPath(), out.Revocations); out.Revocations == nil {
		a.Note("Only this store knows. To tell other verifiers, run this again with --key KEY, which signs a list.")
	} else {
		a.Note("Give the list to every verifier.")
	}
}

func (a *Group) trustRenewCommand() *cobra.Command {
	var f StoreFlags
	var signerRef string
	cmd := &cobra.Command{
		Use:     "renew --key KEY --trust FILE",
		Short:   "Sign the revocation list again, or start an empty one",
		Long:    "Renew hands the list to a new signing key, or makes the first list for a policy that demands one.",
		Example: "  keyturn trust renew --trust trust.jwks --key root",
		Args:    cobra.NoArgs,
		RunE: app.Handle(a.App, func(ctx context.Context, _ []string, out *trustKeysResult) (err error) {
			keep := func(store *trust.Store) (*trust.Store, []trust.Anchor, error) { return store, nil, nil }
			out.Revocations, err = a.signRevocations(ctx, &f, signerRef, keep)
			a.showRevocationList(f.listPath(), out.Revocations)
			return err
		}),
	}
	f.addSigning(cmd, &signerRef)
	return cmd
}

// signRevocations changes the store by mark, and adds the keys that it returns to
// the signed list. Nothing is written until the list is signed. The list goes
// first, since it also revokes them here.
func (a *Group) signRevocations(ctx context.Context, f *StoreFlags, signerRef string,
	mark func(*trust.Store) (*trust.Store, []trust.Anchor, error),
) (*artifact.RevocationSummary, error) {
	signer, err := a.Signer(ctx, signerRef)
	if err != nil {
		return nil, err
	}
	targets, unlock, err := lockTargets(ctx, f.Path, f.listPath())
	if err != nil {
		return nil, err
	}
	defer unlock()
	old, err := ReadTrustStore(f.Path)
	if err != nil {
		return nil, err
	}
	store, revoked, err := mark(old)
	if err != nil {
		return nil, withStorePath(err, f.Path)
	}
	list, err := a.nextList(ctx, f, old, signer, revoked)
	if err == nil {
		err = fsx.WriteFile(targets[1], list, 0o644)
	}
	if err == nil && store != old {
		err = writeStore(targets[0], store)
	}
	if err != nil {
		return nil, err
	}
	a.warnUnlisted(f, store, list)
	_, summary, err := f.apply(store, time.Now())
	return summary, err
}

func (a *Group) nextList(ctx context.Context, f *StoreFlags, store *trust.Store, signer key.Signer, revoked []trust.Anchor) ([]byte, error) {
	previous, err := f.ReadList(false)
	if err != nil {
		return nil, err
	}
	opts, err := f.options(store)
	if err != nil {
		return nil, err
	}
	list, err := artifact.SignRevocations(ctx, previous, store, signer, opts, revoked...)
	if err != nil {
		return nil, f.InList(err)
	}
	if _, _, err := artifact.ApplyRevocations(store, previous, artifact.RevocationOptions{}); err != nil {
		a.Alert(fault.New(fault.Verification, "revocations-adopted", "its entries are kept, although %w", err).
			At(f.listPath(), 0).WithHint("check them before you hand the list out: keyturn trust list --trust %s --revocations %s",
			text.ShellPath(f.Path), text.ShellPath(f.listPath())))
	}
	return list, nil
}

// warnUnlisted names the keys that the store revokes and the list does not, of which
// other verifiers therefore learn nothing.
func (a *Group) warnUnlisted(f *StoreFlags, store *trust.Store, list []byte) {
	anchors := store.Anchors()
	for i := range anchors {
		anchors[i].Revocation = trust.Revocation{}
	}
	unrevoked, err := trust.NewStore(anchors...)
	if err != nil {
		return
	}
	byList, summary, err := artifact.ApplyRevocations(unrevoked, list, artifact.RevocationOptions{})
	if err != nil {
		return
	}
	inScope := func(bound, listed string) bool { return bound == "" || listed == "" || bound == listed }
	listed := byList.Anchors()
	for i, k := range store.Anchors() {
		if k.Revocation.Reason == "" || listed[i].Revocation.Reason != "" {
			continue
		}
		if inScope(k.Tenant, summary.Tenant) && inScope(k.Environment, summary.Environment) {
			a.Alert(fault.New(fault.Usage, "revocation-unlisted", "the store revokes %s (%s), and the list does not", anchorID(k), k.Revocation).
				At(f.listPath(), 0).WithHint("to tell other verifiers, revoke it again with --key"))
		}
	}
}
