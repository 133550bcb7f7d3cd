package identitycmd

import (
	"context"
	"errors"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/internal/identitystore"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
)

type identityRotateFlags struct {
	from, to, backend, reason string
	expiry                    expiryFlags
	yes, v2                   bool
}

func (r *identityRun) rotateCommand() *cobra.Command {
	var f identityRotateFlags
	cmd := &cobra.Command{
		Use:   "rotate [SUBJECT]",
		Short: "Move an identity to a new key",
		Long: `Rotate signs a hop with the old key and the new one, saves it, and publishes it. If publishing
fails, republish sends it; until then, rotate too only finishes that rotation.

With --reason compromise or lost_key the old key is revoked too, and everyone must pin anew.`,
		Example: "  keyturn identity rotate alice@example.com --experimental\n  keyturn identity rotate --experimental --new-passphrase-file new.txt --yes",
		Args:    cobra.MaximumNArgs(1),
		RunE: r.editOwn(func(cmd *cobra.Command, own *ownIdentity, out *identityResult) error {
			return own.rotate(cmd.Context(), f, out)
		}),
	}
	cmd.Flags().StringVarP(&f.from, "key", "k", "", "the current `KEY`, if the identity is not saved on this machine")
	cmd.Flags().StringVar(&f.to, "to", "", "rotate to `KEY`, instead of making one beside the old")
	cmd.Flags().StringVar(&f.reason, "reason", "routine", "`REASON`: routine, compromise or lost_key")
	cmd.Flags().BoolVarP(&f.yes, "yes", "y", false, "do not ask; with --new-passphrase-file, also switch DMP's config to that file")
	app.AddBackendFlag(cmd, &f.backend)
	addAdvertiseFlag(cmd, &f.v2)
	f.expiry.add(cmd)
	r.dmp.add(cmd)
	r.dmp.addNew(cmd)
	r.dest.add(cmd)
	cmd.MarkFlagsMutuallyExclusive("to", "backend", "new-passphrase-file")
	return cmd
}

func (o *ownIdentity) rotate(ctx context.Context, f identityRotateFlags, out *identityResult) error {
	reason, err := parseIdentityReason(f.reason)
	if err != nil {
		return err
	}
	if o.Unfinished || o.awaitsSwitch() {
		err = o.checkSameRotation(f, reason)
	} else {
		err = o.signRotation(ctx, f, reason)
	}
	if err != nil {
		return err
	}
	if err := o.deliver(ctx, out); err != nil {
		return err
	}
	o.inform("Rotated %s from %s to %s", o.Subject, out.Previous, out.Key)
	if reason != identity.Routine {
		o.inform("The old key is revoked, so no walk leads from it: give everyone the new key to pin, by a way that they trust.")
		if err := o.Retire(ctx, o.Previous().Fingerprint().String()); err != nil {
			o.Alert(fault.From(err, fault.Signing, "").WithHint("raise its min_encryption_version by hand"))
		}
	}
	if err := o.switchPassphrase(f.yes); err != nil {
		return err
	}
	return o.markFinished()
}

// awaitsSwitch reports whether the two passphrases are those of the last hop, as
// when republish has sent it.
func (o *ownIdentity) awaitsSwitch() bool {
	if !o.dmp.hasNew() || o.DMP == nil || o.Previous() == nil {
		return false
	}
	return o.gives(o.newPassphrase, o.Key) && o.gives(o.currentPassphrase, o.Previous())
}

// checkSameRotation keeps a rerun from passing an unpublished rotation off as another.
func (o *ownIdentity) checkSameRotation(f identityRotateFlags, reason identity.Reason) error {
	same := o.Revoked(o.Previous()) == (reason != identity.Routine)
	if f.to != "" {
		entry, err := o.LocalKey(nil, f.to)
		same = same && err == nil && entry.Public.Equal(o.Key)
	} else if o.dmp.hasNew() {
		same = same && o.gives(o.newPassphrase, o.Key)
	}
	if !same {
		return fault.New(fault.Usage, "rotation-unfinished", "another rotation of %s, to %s, is saved and not yet published", o.Subject, identitystore.Hex(o.Key)).
			WithHint("first run: %s", o.command("republish"))
	}
	o.inform("Finishing the rotation that was saved earlier.")
	return nil
}

func (o *ownIdentity) signRotation(ctx context.Context, f identityRotateFlags, reason identity.Reason) error {
	expires, err := f.expiry.parse()
	if err != nil {
		return err
	}
	old, err := o.keysNamed(ctx, f.from)
	if err != nil {
		return err
	}
	zone, err := o.zoneFor(ctx, old)
	if err != nil {
		return err
	}
	if public := old.Signer.Public(); o.Key != nil {
		err = o.CheckCurrent(public)
	} else if unknown := zone.CheckKnown(public, app.Now()); unknown != nil {
		return unknown
	} else {
		o.Key = public
	}
	if err == nil && reason == identity.Routine {
		err = o.checkHead(zone, o.Key)
	}
	if err != nil {
		return err
	}
	o.Adopt(zone)
	if err := o.agreed(f.yes, "Rotate "+o.Subject.String()+" away from the key "+identitystore.Hex(o.Key)+"? A published hop cannot be taken back."); err != nil {
		return err
	}
	var next heldKeys
	switch {
	case f.to != "":
		next, err = o.keysNamed(ctx, f.to)
	case f.backend == "" && (o.dmp.hasNew() || old.entry.Public == nil):
		next.Keys, err = o.deriveUnseen(o.newPassphrase())
	default:
		next, err = o.makeKeys(ctx, old.entry, f.backend)
	}
	if err == nil {
		err = o.checkNext(zone, next.Signer.Public())
	}
	if err == nil {
		err = o.Rotate(ctx, old.Signer, next.Signer, time.Now(), expires)
	}
	if err == nil && reason != identity.Routine {
		var value string
		if value, err = identity.SignRevocation(ctx, identity.Revocation{Subject: o.Subject, Reason: reason, Time: app.Now()}, old.Signer); err == nil {
			err = o.Revoke(value)
		}
	}
	if err != nil {
		return err
	}
	return o.announce(ctx, next.Keys, f.v2)
}

// checkHead refuses a key that the zone, or a lookup made earlier, shows to be
// revoked or rotated away.
func (o *ownIdentity) checkHead(zone identitystore.Zone, k *key.PublicKey) error {
	if err := zone.CheckHead(k); err != nil {
		return err
	}
	return o.home.CheckUnused(o.Identity, k, app.Now())
}

// checkNext is checkHead for the key that a hop is to lead to.
func (o *ownIdentity) checkNext(zone identitystore.Zone, k *key.PublicKey) error {
	if o.Knows(k) {
		return nil // Rotate refuses it
	}
	if err := zone.CheckNext(k); err != nil {
		return err
	}
	err := o.home.CheckUnused(o.Identity, k, app.Now())
	if e, ok := errors.AsType[*fault.Error](err); ok && e.Kind == fault.Verification {
		return e.WithHint("a chain cannot return to a key; choose a new key or passphrase")
	}
	return err
}

// zoneFor reads the zone before keys that are not saved here are taken as the
// identity's. Those from a passphrase may be mistyped, so they must be checked; for
// others a server that is down is left to publishing, which reads it again.
func (o *ownIdentity) zoneFor(ctx context.Context, keys heldKeys) (identitystore.Zone, error) {
	zone, err := o.ReadZone(ctx, o.timeout)
	if keys.Signer == nil || keys.entry.Public != nil || o.Knows(keys.Signer.Public()) {
		return zone, nil //nolint:nilerr // see above
	}
	if o.Destination.Server == "" {
		o.Warn(fault.New(fault.Usage, "key-unchecked", "the passphrase gives the key %s, and a mistyped one would give another", identitystore.Hex(keys.Signer.Public())).
			WithHint("compare it with the key that your contacts have pinned"))
	}
	return zone, err
}

// switchPassphrase points DMP's own client at the new key, as its rotation would.
func (o *ownIdentity) switchPassphrase(yes bool) error {
	if !o.dmp.hasNew() || o.config == nil {
		return nil
	}
	if subject, _ := o.config.Subject(); subject != o.Subject {
		return nil
	}
	if !yes || o.dmp.newFile == "" || fsx.IsDescriptor(o.dmp.newFile) {
		o.inform("%s still gives the old key. To switch, set its passphrase_file to a file with the new passphrase, "+
			"delete any verify_pubkey, and keep kdf_salt.", o.config.Path())
		return nil
	}
	if err := o.config.SetPassphraseFile(o.dmp.newFile, o.Key); err != nil {
		return err
	}
	if o.inform("%s now reads the passphrase from %s.", o.config.Path(), o.dmp.newFile); os.Getenv("DMP_PASSPHRASE") != "" {
		o.Alert(fault.New(fault.Usage, "passphrase-overridden", "DMP_PASSPHRASE overrides that file, and still gives the old key").WithHint("unset it"))
	}
	return nil
}
