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

func (a *Group) renewCommand() *cobra.Command {
	var f StoreFlags
	var signerRef string
	cmd := &cobra.Command{
		Use:     "renew --key KEY --trust FILE",
		Short:   "Sign the revocation list again, or start an empty one",
		Long:    "Renew hands the list to a new signing key, or makes the first list for a policy that demands one.",
		Example: "  keyturn trust renew --trust trust.jwks --key root",
		Args:    cobra.NoArgs,
		RunE: app.Handle(a.App, func(ctx context.Context, _ []string, out *keysResult) error {
			list, err := a.signList(ctx, &f, signerRef, revokeNothing)
			if err != nil {
				return err
			}
			out.Revocations = list
			a.showRevocationList(f.listPath(), list)
			return nil
		}),
	}
	f.addSigningFlags(cmd, &signerRef)
	return cmd
}

// A revokeFunc revokes keys in a store. It returns the new store, and those keys.
type revokeFunc func(*trust.Store) (*trust.Store, []trust.Anchor, error)

func revokeNothing(store *trust.Store) (*trust.Store, []trust.Anchor, error) {
	return store, nil, nil
}

// signList changes the store by revoke, and adds the keys that it returns to the
// signed list. Nothing is written until the list is signed. The list is written
// first, since it also revokes them here.
func (a *Group) signList(
	ctx context.Context, f *StoreFlags, signerRef string, revoke revokeFunc,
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
	storeTarget := targets[0]
	listTarget := targets[1]

	old, err := ReadTrustStore(f.Path)
	if err != nil {
		return nil, err
	}
	store, revoked, err := revoke(old)
	if err != nil {
		return nil, withStorePath(err, f.Path)
	}
	list, err := a.nextList(ctx, f, old, signer, revoked)
	if err != nil {
		return nil, err
	}
	if err := fsx.WriteFile(listTarget, list, 0o644); err != nil {
		return nil, err
	}
	if store != old {
		if err := writeStore(storeTarget, store); err != nil {
			return nil, err
		}
	}
	a.warnUnlisted(f, store, list)
	_, summary, err := f.applyList(store, time.Now())
	return summary, err
}

// nextList signs the list that follows the one on disk. It warns if verifiers would
// no longer accept that one.
func (a *Group) nextList(
	ctx context.Context, f *StoreFlags, store *trust.Store, signer key.Signer, revoked []trust.Anchor,
) ([]byte, error) {
	previous, err := f.ReadList(false)
	if err != nil {
		return nil, err
	}
	opts, err := f.revocationOptions(store)
	if err != nil {
		return nil, err
	}
	list, err := artifact.SignRevocations(ctx, previous, store, signer, opts, revoked...)
	if err != nil {
		return nil, f.InList(err)
	}
	if _, _, err := artifact.ApplyRevocations(store, previous, artifact.RevocationOptions{}); err != nil {
		a.Alert(f.listWarning("revocations-adopted", "its entries are kept, although %w", err).
			WithHint("check them before you hand the list out: keyturn trust list --trust %s --revocations %s",
				text.ShellPath(f.Path), text.ShellPath(f.listPath())))
	}
	return list, nil
}

func (a *Group) warnUnlisted(f *StoreFlags, store *trust.Store, list []byte) {
	unlisted, err := artifact.UnlistedRevocations(store, list)
	if err != nil {
		return // applying the list reports what is wrong with it
	}
	for _, k := range unlisted {
		warning := fault.New(fault.Usage, "revocation-unlisted",
			"the store revokes %s (%s), and the list does not", anchorID(k), k.Revocation).
			WithHint("to tell other verifiers, revoke it again with --key")
		a.Alert(warning.At(f.listPath(), 0))
	}
}
