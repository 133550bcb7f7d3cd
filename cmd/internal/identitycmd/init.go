package identitycmd

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/internal/identitystore"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
)

func addAdvertiseFlag(cmd *cobra.Command, v2 *bool) {
	cmd.Flags().BoolVar(v2, "advertise-v2", false, "say in the identity record that the user reads DMP version 2")
}

type identityInitFlags struct {
	key, backend string
	v2, force    bool
}

func (r *identityRun) identityInitCommand() *cobra.Command {
	var f identityInitFlags
	cmd := &cobra.Command{
		Use:   "init [SUBJECT]",
		Short: "Start an identity, and print the key to pin",
		Long: `Init makes an Ed25519 key, or takes the one that --key or a DMP passphrase gives, and publishes a
user's identity record. Where the records go is remembered for the other commands.`,
		Example: "  keyturn identity init alice@example.com --experimental --server ns1.example.com --tsig-key-file update.key\n  keyturn identity init --experimental --dmp",
		Args:    cobra.MaximumNArgs(1),
		RunE: r.editOwn(func(cmd *cobra.Command, own *ownIdentity, out *identityResult) error {
			ctx := cmd.Context()
			if err := own.start(ctx, f); err != nil {
				return err
			}
			own.inform("The key of %s, for others to pin, is %s", own.Subject, identitystore.Hex(own.Key))
			if err := own.publish(ctx, out); err != nil {
				return err
			}
			own.inform("In case you lose the key, keep a revocation offline: %s", own.command("revoke", "--out", "revocation.txt"))
			return nil
		}),
	}
	app.AddKeyFlag(cmd, &f.key)
	app.AddBackendFlag(cmd, &f.backend)
	addAdvertiseFlag(cmd, &f.v2)
	cmd.Flags().BoolVar(&f.force, "force", false, "start although the zone knows the user by another key")
	r.dmp.add(cmd)
	r.dest.add(cmd)
	cmd.MarkFlagsMutuallyExclusive("key", "backend", "dmp")
	return cmd
}

func (o *ownIdentity) start(ctx context.Context, f identityInitFlags) (err error) {
	var keys heldKeys
	var public *key.PublicKey
	fresh := o.Key == nil || o.Revoked(o.Key)
	if f.key != "" || !fresh {
		keys, err = o.keysNamed(ctx, f.key)
	} else if f.backend == "" && o.dmp.asked() {
		keys.Keys, err = o.deriveFirst()
	}
	if err != nil {
		return err
	}
	zone, err := o.zoneFor(ctx, keys)
	if keys.Signer != nil && err == nil {
		public = keys.Signer.Public()
		err = o.checkHead(zone, public)
	}
	if err != nil {
		return err
	}
	if unknown := zone.CheckKnown(public, app.Now()); unknown != nil && o.Key == nil && !f.force {
		return unknown.WithHint("give that key with --key or --dmp; if it is lost, and cannot be revoked, add --force")
	}
	if keys.Signer == nil {
		if keys, err = o.makeKeys(ctx, keystore.Entry{}, f.backend); err != nil {
			return err
		}
	}
	if err := o.Start(keys.Signer.Public()); err != nil {
		return err
	}
	o.Adopt(zone)
	return o.announce(ctx, keys.Keys, f.v2)
}

// announce keeps version 2 in the record once it has been there.
func (o *ownIdentity) announce(ctx context.Context, keys identity.Keys, v2 bool) error {
	last, _ := o.Announced()
	return o.Announce(ctx, keys, v2 || slices.Contains(last.Versions, 2), app.Now())
}
