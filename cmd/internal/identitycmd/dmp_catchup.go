package identitycmd

import (
	"context"
	"errors"
	"os"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/owner"
	"github.com/keyturn/keyturn/key"
)

// currentKeys returns the keys of the saved identity. If the passphrase gives a later key,
// because DMP's client has rotated, the identity first catches up with it.
func (e *editor) currentKeys(ctx context.Context) (heldKeys, error) {
	held, notHeld := e.keysOf(ctx, e.id.Key())
	if !hasCode(notHeld, "wrong-passphrase") || e.cachedPassphrase == nil {
		return held, notHeld
	}
	keys, verified, err := e.derivePossiblyLaterKeys()
	if err != nil {
		return heldKeys{}, err
	}
	if e.id.Knows(keys.Signer.Public()) {
		return heldKeys{}, fault.New(fault.Signing, "wrong-passphrase",
			"the passphrase gives %s, an earlier key of %s, whose key is now %s",
			identity.FormatKey(keys.Signer.Public()), e.id.Subject(), identity.FormatKey(e.id.Key())).
			WithHint("give the newest passphrase in DMP_PASSPHRASE, which overrides the config's file")
	}
	err = e.catchUp(ctx, owner.CatchUpOptions{To: keys.Signer})
	switch {
	case err == nil:
		return heldKeys{Keys: keys}, nil
	case hasCode(err, "no-succession") && verified:
		return heldKeys{}, e.explainMissingHops(keys.Signer.Public())
	case hasCode(err, "no-succession"), hasCode(err, "lookup-failed") && !verified:
		// Nothing shows that the passphrase is more than mistyped.
		return heldKeys{}, notHeld
	}
	return heldKeys{}, err
}

// derivePossiblyLaterKeys returns the keys of the current passphrase, and reports whether
// verify_pubkey confirms them.
func (e *editor) derivePossiblyLaterKeys() (keys identity.Keys, verified bool, err error) {
	keys, verified, err = e.deriveVerifiedKeys()
	if err != nil || verified {
		return keys, verified, err
	}
	passphrase, err := e.currentPassphrase()
	if err != nil {
		return identity.Keys{}, false, err
	}
	keys, err = e.deriveKeys(passphrase)
	return keys, false, err
}

// catchUp takes in the hops that lead to a key of the user's, and says so.
func (e *editor) catchUp(ctx context.Context, opts owner.CatchUpOptions) error {
	result, err := e.id.CatchUp(ctx, opts)
	if err != nil || result.Hops == 0 {
		return err
	}
	e.inform("Caught up with %s in the zone: the key of %s is now %s.",
		app.Count(result.Hops, "rotation"), e.id.Subject(), identity.FormatKey(e.id.Key()))
	e.alertAll(result.Warnings)
	if err := e.repairVerifyKey(); err != nil {
		e.Alert(fault.From(err, fault.Signing, "write-failed"))
	}
	return nil
}

// catchUpIfPossible is for a command that can work without the current key. It never
// prompts and never fails, and warns if DMP's config shows that the identity is still behind.
func (e *editor) catchUpIfPossible(ctx context.Context) {
	if e.id.Key() == nil || e.id.Settings.Derivation == nil {
		return
	}
	if e.config != nil && !e.config.isAbout(e.id.Subject()) {
		return
	}
	hasPassphrase := os.Getenv("DMP_PASSPHRASE") != "" || isLastingFile(e.config.passphraseFile())
	if hasPassphrase && e.id.Resolver != nil {
		if keys, _, err := e.derivePossiblyLaterKeys(); err == nil {
			_ = e.catchUp(ctx, owner.CatchUpOptions{To: keys.Signer})
		}
	}
	e.warnIfConfigIsAhead()
}

// catchUpToNewPassphrase takes in a rotation to the new passphrase that DMP's client has
// published already. If there is none, the rotation goes on as usual.
func (e *editor) catchUpToNewPassphrase(ctx context.Context) {
	if !e.dmp.hasNewPassphrase() || e.id.Key() == nil || e.id.Settings.Derivation == nil || e.id.Resolver == nil {
		return
	}
	passphrase, err := e.newPassphrase()
	if err != nil {
		return
	}
	if keys, err := e.deriveKeys(passphrase); err == nil {
		_ = e.catchUp(ctx, owner.CatchUpOptions{To: keys.Signer})
	}
}

// explainMissingHops is the error for a config that has moved to a key to which no hop was found.
func (e *editor) explainMissingHops(later *key.PublicKey) error {
	failure := fault.New(fault.Signing, "wrong-passphrase",
		"DMP's client now uses the key %s, and no hops were found that lead to it from the key saved here, %s",
		identity.FormatKey(later), identity.FormatKey(e.id.Key()))
	if e.id.Resolver == nil {
		return failure.WithHint("add --resolver ADDR, a name server from which to read them")
	}
	return failure.WithHint("publish them again if you can; if they are gone, "+
		"move this identity's folder out of identities in keyturn's home, and start from the client's key: %s",
		e.command("init", "--dmp"))
}

// configIsAhead returns an error if verify_pubkey is a key that the saved identity has never
// had. DMP's client has then rotated, and a hop from the saved key would be a fork.
func (e *editor) configIsAhead() *fault.Error {
	expected, err := e.config.verifyKey(e.id.Subject())
	if err != nil {
		return fault.From(err, fault.Usage, "bad-config")
	}
	if expected == nil || e.id.Key() == nil || e.id.Knows(expected) || e.saltChanged() {
		return nil
	}
	hint := "give the passphrase of that key, in the config's passphrase_file or in DMP_PASSPHRASE, which overrides it"
	if e.id.Resolver == nil {
		hint += "; and add --resolver ADDR, a name server from which to read the hops"
	}
	return fault.New(fault.Verification, "stale-identity",
		"verify_pubkey is %s, so DMP's client has moved on from the key saved here, %s",
		identity.FormatKey(expected), identity.FormatKey(e.id.Key())).
		At(e.config.path(), e.config.line("verify_pubkey")).
		WithHint("%s", hint)
}

// warnIfConfigIsAhead reports whether the config is ahead. It warns at most once in a run.
func (e *editor) warnIfConfigIsAhead() bool {
	ahead := e.configIsAhead()
	if ahead != nil && !e.warnedOfConfig {
		e.Alert(ahead)
		e.warnedOfConfig = true
	}
	return ahead != nil
}

func hasCode(err error, code string) bool {
	failure, ok := errors.AsType[*fault.Error](err)
	return ok && failure.Code == code
}
