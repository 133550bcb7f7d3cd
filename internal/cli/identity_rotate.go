package cli

import (
	"context"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/dns"
	"github.com/keyturn/keyturn/internal/identitystore"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
)

func addAdvertiseFlag(cmd *cobra.Command, v2 *bool) {
	cmd.Flags().BoolVar(v2, "advertise-v2", false, "say in the identity record that the user reads DMP version 2")
}

func (r *identityRun) identityInitCommand() *cobra.Command {
	var ref, backend string
	var v2 bool
	cmd := &cobra.Command{
		Use:   "init [SUBJECT]",
		Short: "Start an identity, and print the key to pin",
		Long: `Init makes an Ed25519 key, or takes the one that --key or a DMP passphrase gives, and publishes a
user's identity record. Where the records go is remembered for the other commands.`,
		Example: "  keyturn identity init alice@example.com --experimental --server ns1.example.com --tsig-key-file update.key\n  keyturn identity init --experimental --dmp",
		Args:    cobra.MaximumNArgs(1),
		RunE: r.editOwn(func(cmd *cobra.Command, own *ownIdentity, out *identityResult) (err error) {
			ctx := cmd.Context()
			var keys heldKeys
			switch fresh := own.Key == nil || own.Revoked(own.Key); {
			case ref != "" || !fresh:
				keys, err = own.keysNamed(ctx, ref)
			case backend == "" && r.dmp.asked():
				keys.Keys, err = own.derive(own.currentPassphrase())
			default:
				keys, err = own.makeKeys(ctx, keystore.Entry{}, backend)
			}
			if err == nil {
				err = own.Start(keys.Signer.Public())
			}
			if err == nil {
				err = own.announce(ctx, keys.Keys, v2)
			}
			if err != nil {
				return err
			}
			own.inform("The key of %s, for others to pin, is %s", own.Subject, identitystore.Hex(own.Key))
			if err := own.publish(ctx, out); err != nil {
				return err
			}
			own.inform("In case you lose the key, keep a revocation offline: keyturn identity revoke %s --out FILE", own.arguments())
			return nil
		}),
	}
	addKeyFlag(cmd, &ref)
	addBackendFlag(cmd, &backend)
	addAdvertiseFlag(cmd, &v2)
	r.dmp.add(cmd)
	r.dest.add(cmd)
	cmd.MarkFlagsMutuallyExclusive("key", "backend", "dmp")
	return cmd
}

// announce keeps version 2 in the record once it has been there.
func (o *ownIdentity) announce(ctx context.Context, keys identity.Keys, v2 bool) error {
	last, _ := o.Announced()
	return o.Announce(ctx, keys, v2 || slices.Contains(last.Versions, 2), now())
}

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
fails, run it again: it finishes that rotation and makes no other.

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
	addBackendFlag(cmd, &f.backend)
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
	if o.Unfinished {
		err = o.checkSameRotation(f, reason)
	} else {
		err = o.signRotation(ctx, f, reason)
	}
	if err != nil {
		return err
	}
	if err := o.publish(ctx, out); err != nil {
		return err
	}
	o.inform("Rotated %s from %s to %s", o.Subject, out.Previous, out.Key)
	if reason != identity.Routine {
		o.inform("The old key is revoked, so no walk leads from it: give everyone the new key to pin, by a way that they trust.")
		if entry, err := o.localKey(nil, o.Previous().Fingerprint().String()); err == nil {
			o.retire(ctx, entry)
		}
	}
	return o.switchPassphrase(f.yes)
}

// checkSameRotation keeps a rerun from passing an unpublished rotation off as another.
func (o *ownIdentity) checkSameRotation(f identityRotateFlags, reason identity.Reason) error {
	same := o.Revoked(o.Previous()) == (reason != identity.Routine)
	if f.to != "" {
		entry, err := o.localKey(nil, f.to)
		same = same && err == nil && entry.Public.Equal(o.Key)
	} else if o.dmp.hasNew() {
		keys, err := o.derive(o.newPassphrase(false))
		same = same && err == nil && keys.Signer.Public().Equal(o.Key)
	}
	if !same {
		return fault.New(fault.Usage, "rotation-unfinished", "another rotation of %s, to %s, is saved and not yet published", o.Subject, identitystore.Hex(o.Key)).
			WithHint("first run: keyturn identity republish %s", o.arguments())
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
	if public := old.Signer.Public(); o.Key == nil {
		o.Key, err = public, o.checkAdopted(ctx, public)
	} else {
		err = o.CheckCurrent(public)
	}
	if err == nil && reason == identity.Routine {
		err = o.checkNotRotated(ctx)
	}
	if err != nil {
		return err
	}
	if err := o.agreed(f.yes, "Rotate "+o.Subject.String()+" away from the key "+identitystore.Hex(o.Key)+"? A published hop cannot be taken back."); err != nil {
		return err
	}
	var next heldKeys
	switch {
	case f.to != "":
		next, err = o.keysNamed(ctx, f.to)
	case f.backend == "" && (o.dmp.hasNew() || old.entry.Public == nil):
		next.Keys, err = o.derive(o.newPassphrase(true))
	default:
		next, err = o.makeKeys(ctx, old.entry, f.backend)
	}
	if err == nil {
		err = o.Rotate(ctx, old.Signer, next.Signer, now(), expires)
	}
	if err == nil && reason != identity.Routine {
		var value string
		if value, err = identity.SignRevocation(ctx, identity.Revocation{Subject: o.Subject, Reason: reason, Time: now()}, old.Signer); err == nil {
			err = o.Revoke(value)
		}
	}
	if err != nil {
		return err
	}
	return o.announce(ctx, next.Keys, f.v2)
}

// checkNotRotated refuses a hop that would be a fork, because the zone shows the key
// to be rotated or revoked already. A server that is down is left to publishing.
func (o *ownIdentity) checkNotRotated(ctx context.Context) error {
	values, _ := o.published(ctx)
	walk, err := identity.Walk(o.Subject, o.Key, values, identity.WalkOptions{Now: now()})
	if err == nil && walk.Outcome != identity.Current {
		return fault.New(fault.Verification, "already-rotated", "a walk from your key %s already ends as %s", identitystore.Hex(o.Key), walk.Outcome).
			WithHint("if you did that on another machine, rotate there; if not, the key is stolen: use --reason compromise")
	}
	return err
}

// checkAdopted refuses a key, for an identity that is not saved here, if the zone
// knows the user only by others: a mistyped passphrase gives a key too.
func (o *ownIdentity) checkAdopted(ctx context.Context, public *key.PublicKey) error {
	rotations, announced := o.published(ctx)
	found, _ := identity.Fetch(o.Subject, announced, rotations, identity.FetchOptions{Now: now()}) // only the candidates matter
	if len(found.Candidates) == 0 || len(identity.SignedBy(public, slices.Concat(rotations, announced))) > 0 {
		return nil
	}
	return fault.New(fault.Signing, "wrong-key", "the zone knows %s by the key %s, and not by %s", o.Subject, identitystore.Hex(found.Candidates[0].Key), identitystore.Hex(public)).
		WithHint("check the passphrase and the salt, or --key")
}

// published returns what the server to be updated holds, as far as it answers.
func (o *ownIdentity) published(ctx context.Context) (rotations, announced []string) {
	if o.publisher == nil || o.Destination.Server == "" {
		return nil, nil
	}
	resolver := dns.Resolver{Server: o.Destination.Server, Timeout: o.timeout}
	rotations, err := resolver.Rotations(ctx, o.Subject)
	if name := o.Subject.IdentityName(o.Hashed); err == nil && name != "" {
		announced, _ = resolver.TXT(ctx, name)
	}
	return rotations, announced
}

// switchPassphrase points DMP's own client at the new key, as its rotation would.
func (o *ownIdentity) switchPassphrase(yes bool) error {
	if !o.dmp.hasNew() || o.config == nil {
		return nil
	}
	if subject, _ := o.config.Subject(); subject != o.Subject {
		return nil
	}
	if !yes || o.dmp.newFile == "" {
		o.inform("%s still gives the old key. To switch, set its passphrase_file to a file with the new passphrase, and keep kdf_salt.", o.config.Path())
		return nil
	}
	if err := o.config.SetPassphraseFile(o.dmp.newFile); err != nil {
		return err
	}
	if o.inform("%s now reads the passphrase from %s.", o.config.Path(), o.dmp.newFile); os.Getenv("DMP_PASSPHRASE") != "" {
		o.alert(fault.New(fault.Usage, "passphrase-overridden", "DMP_PASSPHRASE overrides that file, and still gives the old key").WithHint("unset it"))
	}
	return nil
}
