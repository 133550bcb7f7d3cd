package identitycmd

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/owner"
)

type rotateFlags struct {
	from        string
	to          string
	backend     string
	reason      string
	expiry      expiryFlags
	yes         bool
	advertiseV2 bool
}

func (r *identityRun) rotateCommand() *cobra.Command {
	var f rotateFlags
	cmd := &cobra.Command{
		Use:   "rotate [SUBJECT]",
		Short: "Move an identity to a new key",
		Long: `Rotate signs a hop with the old key and the new one, saves it, and publishes it. If publishing
fails, republish sends it; until then, rotate too only finishes that rotation.

With --reason compromise or lost_key the old key is revoked too, and everyone must pin anew.`,
		Example: `  keyturn identity rotate alice@example.com --experimental
  keyturn identity rotate --experimental --new-passphrase-file new.txt --yes`,
		Args: cobra.MaximumNArgs(1),
		RunE: r.editNamedIdentity(func(ctx context.Context, e *editor, out *identityResult) error {
			return e.rotate(ctx, f, out)
		}),
	}
	flags := cmd.Flags()
	flags.StringVarP(&f.from, "key", "k", "", "the current `KEY`, if the identity is not saved on this machine")
	flags.StringVar(&f.to, "to", "", "rotate to `KEY`, instead of making one beside the old")
	flags.StringVar(&f.reason, "reason", "routine", "`REASON`: routine, compromise or lost_key")
	flags.BoolVarP(&f.yes, "yes", "y", false,
		"do not ask; with --new-passphrase-file, also switch DMP's config to that file")
	app.AddBackendFlag(cmd, &f.backend)
	addAdvertiseFlag(cmd, &f.advertiseV2)
	f.expiry.add(cmd)
	r.dmp.add(cmd)
	r.dmp.addNewPassphrase(cmd)
	r.destination.add(cmd)
	cmd.MarkFlagsMutuallyExclusive("to", "backend", "new-passphrase-file")
	return cmd
}

func (e *editor) rotate(ctx context.Context, f rotateFlags, out *identityResult) error {
	reason, err := parseReason(f.reason)
	if err != nil {
		return err
	}
	if reason == identity.Routine && f.to == "" && f.backend == "" {
		e.catchUpToNewPassphrase(ctx)
	}
	var result owner.Result
	if e.id.Unfinished() || e.awaitsPassphraseSwitch() {
		result, err = e.resumeRotation(ctx, f, reason)
	} else {
		result, err = e.startRotation(ctx, f, reason)
	}
	if err := e.show(result, err, out); err != nil {
		return err
	}
	e.inform("Rotated %s from %s to %s", out.Subject, out.Previous, out.Key)
	var notRetired error
	if reason != identity.Routine {
		e.inform("The old key is revoked, so no walk leads from it: " +
			"give everyone the new key to pin, by a way that they trust.")
		notRetired = e.Retire(ctx, result.Previous.Fingerprint().String())
	}
	// After a failure the rotation stays unfinished, so that a rerun does not make another.
	if err := errors.Join(notRetired, e.switchPassphrase(f.yes)); err != nil {
		return err
	}
	return e.finish()
}

func (e *editor) startRotation(ctx context.Context, f rotateFlags, reason identity.Reason) (owner.Result, error) {
	expires, err := f.expiry.parse()
	if err != nil {
		return owner.Result{}, err
	}
	old, err := e.keysNamed(ctx, f.from)
	if err != nil {
		return owner.Result{}, err
	}
	if ahead := e.configIsAhead(); ahead != nil && !old.inKeystore() {
		return owner.Result{}, ahead
	}
	e.warnIfUncheckable(old)
	return e.id.Rotate(ctx, owner.RotateOptions{
		Old:         old.Signer,
		MakeKeys:    func(ctx context.Context) (identity.Keys, error) { return e.nextKeys(ctx, f, old) },
		Reason:      reason,
		Expires:     expires,
		AdvertiseV2: f.advertiseV2,
		RequireZone: e.mayBeMistyped(old),
	})
}

// nextKeys asks for the user's agreement, and then finds or makes the keys to rotate to.
func (e *editor) nextKeys(ctx context.Context, f rotateFlags, old heldKeys) (identity.Keys, error) {
	question := fmt.Sprintf("Rotate %s away from the key %s? A published hop cannot be taken back.",
		e.id.Subject(), identity.FormatKey(old.Signer.Public()))
	if err := e.confirm(f.yes, question); err != nil {
		return identity.Keys{}, err
	}
	if f.to != "" {
		named, err := e.keysNamed(ctx, f.to)
		return named.Keys, err
	}
	if f.backend == "" && (e.dmp.hasNewPassphrase() || !old.inKeystore()) {
		return e.deriveNewKeys(e.newPassphrase)
	}
	made, err := e.makeKeys(ctx, old.entry, f.backend)
	return made.Keys, err
}

// resumeRotation publishes the rotation that is saved, if the flags ask for that same one.
func (e *editor) resumeRotation(ctx context.Context, f rotateFlags, reason identity.Reason) (owner.Result, error) {
	if !e.id.Unfinished() && !e.describesLastRotation(f, reason) {
		previous := identity.FormatKey(e.id.Previous())
		return owner.Result{}, fault.New(fault.Usage, "rotation-unfinished",
			"%s has already rotated to that passphrase, without revoking the key %s", e.id.Subject(), previous).
			WithHint("revoke it with: %s", e.command("revoke", "--key", previous))
	}
	if !e.describesLastRotation(f, reason) {
		return owner.Result{}, fault.New(fault.Usage, "rotation-unfinished",
			"another rotation of %s, to %s, is saved and not yet published",
			e.id.Subject(), identity.FormatKey(e.id.Key())).
			WithHint("first run: %s", e.command("republish"))
	}
	e.inform("Finishing the rotation that was saved earlier.")
	return e.id.Republish(ctx)
}

func (e *editor) describesLastRotation(f rotateFlags, reason identity.Reason) bool {
	revokesOldKey := reason != identity.Routine
	// Only the switch of DMP's config is left of a finished rotation, whatever its reason was.
	onlySwitches := !e.id.Unfinished() && !revokesOldKey
	if !onlySwitches && revokesOldKey != e.id.Revoked(e.id.Previous()) {
		return false
	}
	if f.to != "" {
		entry, err := e.LocalKey(nil, f.to)
		return err == nil && entry.Public.Equal(e.id.Key())
	}
	if e.dmp.hasNewPassphrase() {
		return e.passphraseGives(e.newPassphrase, e.id.Key())
	}
	return true
}

// awaitsPassphraseSwitch reports whether the new passphrase gives the current key, and DMP's
// config or the other passphrase an earlier one. The hop has then been sent, and only the
// config is yet to be switched.
func (e *editor) awaitsPassphraseSwitch() bool {
	if !e.dmp.hasNewPassphrase() || e.id.Settings.Derivation == nil || e.id.Previous() == nil {
		return false
	}
	if !e.passphraseGives(e.newPassphrase, e.id.Key()) {
		return false
	}
	if e.configHasEarlierKey() || e.passphraseGives(e.currentPassphrase, e.id.Previous()) {
		return true
	}
	keys, _, err := e.derivePossiblyLaterKeys()
	return err == nil && e.id.Knows(keys.Signer.Public()) && !keys.Signer.Public().Equal(e.id.Key())
}
