package app

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"sync"

	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/backendenv"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/keystore/aws"
	"github.com/keyturn/keyturn/keystore/keychain"
	"github.com/keyturn/keyturn/keystore/vault"
)

// Backends returns those beside the file backend. None does I/O until it is used.
func (a *App) Backends() map[string]keystore.Backend {
	a.Warn(backendenv.Warnings()...)
	transit := vault.NewTransit()
	kv := vault.NewKV()
	vaultThrottles := a.throttleNotice("Vault")
	transit.OnThrottle(vaultThrottles)
	kv.OnThrottle(vaultThrottles)

	kms := aws.NewKMS()
	secrets := aws.NewSecrets()
	awsThrottles := a.throttleNotice("AWS")
	kms.OnThrottle(awsThrottles)
	secrets.OnThrottle(awsThrottles)

	return map[string]keystore.Backend{
		"vault-transit": transit,
		"vault-kv":      kv,
		"aws-kms":       kms,
		"aws-secrets":   secrets,
		"keychain":      keychain.New(),
		"pkcs11":        a.newTokenBackend(),
	}
}

// throttleNotice returns a function that says, once, that a service is slowing the run.
// It is called while others print results, so it leaves stdout's buffer alone.
func (a *App) throttleNotice(service string) func() {
	return sync.OnceFunc(func() {
		if a.Quiet {
			return
		}
		var eraseProgressBar string
		if core.ColourOnStderr() {
			eraseProgressBar = "\r\x1b[K"
		}
		fmt.Fprintf(os.Stderr, "%s%s is throttling requests, so keyturn is slowing down.\n", eraseProgressBar, service)
	})
}

func (a *App) askPIN(_ context.Context, token string) ([]byte, error) {
	pin, err := a.AskSecret("PIN of the token "+token, false, "set KEYTURN_PKCS11_PIN, add pin-source=FILE to the URI")
	if err != nil {
		return nil, fault.From(err, fault.Signing, "no-passphrase").WithKind(fault.Signing)
	}
	return pin, nil
}

// Retire has a stolen key's backend refuse it, if the user holds the key. Unless the
// backend confirms that, or has no way to do it, the error has the code "not-retired".
func (a *App) Retire(ctx context.Context, ref string) error {
	entry, err := a.LocalKey(nil, ref)
	if errors.Is(err, keystore.ErrNotFound) {
		return nil // it is for the key's holder to do
	}
	if err != nil {
		return notRetired(ref, err)
	}
	retired, err := a.Store.Retire(ctx, entry)
	if err != nil {
		return notRetired(entry.Name, err)
	}
	if retired {
		a.Note("The backend no longer signs with the old key %s, or with its earlier versions.", entry.Name)
	}
	for _, part := range entry.Parts() {
		if part.Backend != "file" && part.Backend != "vault-transit" {
			a.Note("keyturn cannot shut the old key %s off at %s. Disable or delete it there.", entry.Name, part.Location)
		}
	}
	return nil
}

func notRetired(name string, err error) error {
	hint := cmp.Or(fault.From(err, fault.Signing, "").Hint, "mend that")
	return fault.New(fault.Signing, "not-retired", "the backend may still sign with the old key %s: %w", name, err).
		WithHint("%s; then run the same command again", hint)
}

// NoteRetirementWaits reminds the holder of a stolen key that its backend is to be told
// once a pending change is approved.
func (a *App) NoteRetirementWaits(ref string) {
	entry, err := a.LocalKey(nil, ref)
	if err != nil {
		return
	}
	for _, part := range entry.Parts() {
		if part.Backend == "vault-transit" {
			a.Note("The backend still signs with %s. Once the change is approved, run this command again to stop that.",
				entry.Name)
			return
		}
	}
}
