package identitycmd

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/dns"
	"github.com/keyturn/keyturn/identity/owner"
	"github.com/keyturn/keyturn/keystore"
)

type initFlags struct {
	key         string
	backend     string
	advertiseV2 bool
	force       bool
}

func addAdvertiseFlag(cmd *cobra.Command, advertiseV2 *bool) {
	cmd.Flags().BoolVar(advertiseV2, "advertise-v2", false,
		"say in the identity record that the user reads DMP version 2")
}

func (r *identityRun) initCommand() *cobra.Command {
	var f initFlags
	cmd := &cobra.Command{
		Use:   "init [SUBJECT]",
		Short: "Start an identity, and print the key to pin",
		Long: `Init makes an Ed25519 key, or takes the one that --key or a DMP passphrase gives, and publishes a
user's identity record. Where the records go is remembered for the other commands.`,
		Example: "  keyturn identity init alice@example.com --experimental " +
			"--server ns1.example.com --tsig-key-file update.key\n" +
			"  keyturn identity init --experimental --dmp",
		Args: cobra.MaximumNArgs(1),
		RunE: r.editNamedIdentity(func(ctx context.Context, e *editor, out *identityResult) error {
			return e.initIdentity(ctx, f, out)
		}),
	}
	app.AddKeyFlag(cmd, &f.key)
	app.AddBackendFlag(cmd, &f.backend)
	addAdvertiseFlag(cmd, &f.advertiseV2)
	cmd.Flags().BoolVar(&f.force, "force", false,
		"start although the zone knows the user by another key, or may have a record of this one")
	r.dmp.add(cmd)
	r.destination.add(cmd)
	cmd.MarkFlagsMutuallyExclusive("key", "backend", "dmp")
	return cmd
}

func (e *editor) initIdentity(ctx context.Context, f initFlags, out *identityResult) error {
	keys, err := e.keysToStartWith(ctx, f)
	if err != nil {
		return err
	}
	e.warnIfUncheckable(keys)
	noRecord := !f.force && e.clientMayHaveRecord(keys)
	result, err := e.id.Init(ctx, owner.InitOptions{
		Keys: keys.Keys,
		MakeKeys: func(ctx context.Context) (identity.Keys, error) {
			made, err := e.makeKeys(ctx, keystore.Entry{}, f.backend)
			return made.Keys, err
		},
		AdvertiseV2: f.advertiseV2,
		Force:       f.force,
		RequireZone: e.mayBeMistyped(keys),
		NoRecord:    noRecord,
	})
	if result.Saved {
		e.inform("The key of %s, for others to pin, is %s", e.id.Subject(), identity.FormatKey(result.Key))
	}
	if err := e.showAndFinish(result, err, out); err != nil {
		return err
	}
	if noRecord {
		e.Alert(fault.New(fault.Usage, "record-not-added",
			"no new identity record was signed, since DMP's client may have published one for this key").
			WithHint("run this again with --resolver ADDR to look in the zone, or with --force to sign one anyway"))
	}
	if e.configHasEarlierKey() {
		e.explainSwitch()
	}
	e.inform("In case you lose the key, keep a revocation offline: %s", e.command("revoke", "--out", "revocation.txt"))
	return nil
}

// clientMayHaveRecord reports whether a node is to be sent an identity record for a key
// that DMP's client has used, with no way to see whether the client has published one.
func (e *editor) clientMayHaveRecord(keys heldKeys) bool {
	_, toNode := e.id.Publisher.(*dns.Node)
	return toNode && e.id.Resolver == nil && keys.Signer != nil && e.configExpects(keys.Signer.Public())
}

// keysToStartWith returns the keys that the user already has, or none if one is to be made.
func (e *editor) keysToStartWith(ctx context.Context, f initFlags) (heldKeys, error) {
	hasLiveKey := e.id.Key() != nil && !e.id.Revoked(e.id.Key())
	if f.key != "" || hasLiveKey {
		return e.keysNamed(ctx, f.key)
	}
	if f.backend == "" && e.dmp.asked() {
		return e.deriveFirstKeys(ctx)
	}
	return heldKeys{}, nil
}
