package app

import (
	"context"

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
	return map[string]keystore.Backend{
		"vault-transit": vault.NewTransit(),
		"vault-kv":      vault.NewKV(),
		"aws-kms":       aws.NewKMS(),
		"aws-secrets":   aws.NewSecrets(),
		"keychain":      keychain.New(),
		"pkcs11":        a.newTokenBackend(),
	}
}

func (a *App) askPIN(_ context.Context, token string) ([]byte, error) {
	pin, err := a.AskSecret("PIN of the token "+token, false, "set KEYTURN_PKCS11_PIN, add pin-source=FILE to the URI")
	if err != nil {
		return nil, fault.From(err, fault.Signing, "no-passphrase").WithKind(fault.Signing)
	}
	return pin, nil
}

// Retire has a stolen key's backend refuse it, if the user holds the key.
func (a *App) Retire(ctx context.Context, ref string) error {
	entry, err := a.LocalKey(nil, ref)
	if err != nil {
		return nil //nolint:nilerr // it is for the key's holder to do
	}
	retired, err := a.Store.Retire(ctx, entry)
	if retired {
		a.Note("The backend no longer signs with the old key %s, or with its earlier versions.", entry.Name)
	}
	if err == nil || fault.From(err, fault.Signing, "").Code == "missing-key" {
		return nil
	}
	return fault.New(fault.Signing, "not-retired", "the backend still signs with the old key %s: %w", entry.Name, err).
		WithHint("%s; then run the same command again", fault.From(err, fault.Signing, "").Hint)
}
