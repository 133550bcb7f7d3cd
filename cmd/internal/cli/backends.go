package cli

import (
	"context"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/keybook"
	"github.com/keyturn/keyturn/internal/sys/backendenv"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/keystore/aws"
	"github.com/keyturn/keyturn/keystore/keychain"
	"github.com/keyturn/keyturn/keystore/pkcs11"
	"github.com/keyturn/keyturn/keystore/vault"
)

// backends returns those beside the file backend. None does I/O until it is used.
func (a *app) backends() map[string]keystore.Backend {
	a.warn(backendenv.Warnings()...)
	return map[string]keystore.Backend{
		"vault-transit": vault.NewTransit(), "vault-kv": vault.NewKV(),
		"aws-kms": aws.NewKMS(), "aws-secrets": aws.NewSecrets(),
		"keychain": keychain.New(),
		"pkcs11": pkcs11.New(func(_ context.Context, token string) ([]byte, error) {
			pin, err := a.askSecret("PIN of the token "+token, false, "set KEYTURN_PKCS11_PIN, add pin-source=FILE to the URI")
			if err != nil {
				return nil, fault.From(err, fault.Signing, "no-passphrase").WithKind(fault.Signing)
			}
			return pin, nil
		}),
	}
}

func (a *app) keysAttachCommand() *cobra.Command {
	var name, second, role, expiry string
	cmd := &cobra.Command{
		Use:   "attach URI [NAME]",
		Short: "Adopt a key that a backend already holds",
		Long: `Attach pins the key's version and public key in your home, and changes nothing in the backend.
It is how a CI machine gets a key. keyturn keys list --verbose shows the URI of each of yours.`,
		Example: "  keyturn keys attach vault-transit:transit/release release\n  keyturn keys attach 'pkcs11:token=ci;object=audit' audit --mldsa-backend vault-kv:secret/keys/audit",
		Args:    cobra.RangeArgs(1, 2),
		RunE: handle(a, func(ctx context.Context, args []string, out *keyResult) error {
			expires, err := parseExpiry("expires", expiry)
			if err != nil {
				return err
			}
			uris := []string{args[0]}
			if second != "" {
				uris = append(uris, second)
			}
			if len(args) == 2 {
				name = args[1]
			}
			request := keyRequest{ref: name, details: append([]string{"attach"}, uris...), role: role, expires: expires}
			return a.storeNewKey(ctx, request, out, func(store *keystore.Store, b *keybook.Book) (keystore.Entry, error) {
				entry, err := store.Attach(ctx, name, uris...)
				if err == nil && b != nil {
					if _, err = a.algorithmFor(b, entry.Public.Algorithm()); err != nil {
						err = fault.From(err, fault.Usage, "").WithHint("it is attached as %s, for other uses; a catalog takes an ML-DSA key", entry.Name)
					}
				}
				return entry, err
			})
		}),
	}
	cmd.Flags().StringVar(&name, "name", "", "the key's local `NAME` (default: its id)")
	cmd.Flags().StringVar(&second, "mldsa-backend", "", "for a pair, the `URI` of its ML-DSA-65 half")
	addRoleFlag(cmd, &role)
	addKeyExpiryFlag(cmd, &expiry)
	return cmd
}

// retire has a stolen key's backend refuse it, if the user holds the key.
func (a *app) retire(ctx context.Context, ref string) error {
	entry, err := a.localKey(nil, ref)
	if err != nil {
		return nil //nolint:nilerr // it is for the key's holder to do
	}
	retired, err := a.store.Retire(ctx, entry)
	if retired {
		a.note("The backend no longer signs with the old key %s, or with its earlier versions.", entry.Name)
	}
	if err == nil || fault.From(err, fault.Signing, "").Code == "missing-key" {
		return nil
	}
	return fault.New(fault.Signing, "not-retired", "the backend still signs with the old key %s: %w", entry.Name, err).
		WithHint("%s; then run the same command again", fault.From(err, fault.Signing, "").Hint)
}

// precedes reports whether a is an earlier version of b's key, which retiring b stops.
func precedes(a, b keystore.Entry) bool {
	i := strings.LastIndex(b.LedgerKeyID, ":") + 1
	earlier, sameKey := strings.CutPrefix(a.LedgerKeyID, b.LedgerKeyID[:i])
	x, _ := strconv.Atoi(earlier)
	y, _ := strconv.Atoi(b.LedgerKeyID[i:])
	return i > 0 && sameKey && x < y
}
