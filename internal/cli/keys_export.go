package cli

import (
	"cmp"
	"context"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/internal/keybook"
	"github.com/keyturn/keyturn/key"
)

func (a *app) keysExportCommand() *cobra.Command {
	type set struct {
		Keys []key.JWK `json:"keys"`
	}
	var asPEM bool
	cmd := &cobra.Command{
		Use:     "export KEY...",
		Short:   "Print public keys as a JWK Set",
		Long:    "Export prints public keys only. No command prints a private key.",
		Example: "  keyturn keys export release > trust.jwks\n  keyturn keys export release --pem",
		Args:    cobra.MinimumNArgs(1),
		RunE: handle(a, func(_ context.Context, args []string, out *set) error {
			var blocks []byte
			for _, ref := range args {
				pub, kid, err := a.publicKey(ref)
				if err != nil {
					return err
				}
				block, err := pub.MarshalPEM()
				if err != nil {
					return err
				}
				out.Keys, blocks = append(out.Keys, pub.JWKs(kid)...), append(blocks, block...)
			}
			if asPEM {
				return a.data(blocks)
			}
			document, err := json.Marshal(out, jsontext.WithIndent("  "))
			return cmp.Or(err, a.data(append(document, '\n')))
		}),
	}
	cmd.Flags().BoolVar(&asPEM, "pem", false, "print SPKI PEM blocks instead")
	return cmd
}

// publicKey finds a key in the keystore or, failing that, in the catalog. kid is
// what its signatures call it.
func (a *app) publicKey(ref string) (pub *key.PublicKey, kid string, err error) {
	entry, err := a.localKey(nil, ref)
	if err == nil {
		return entry.Public, entry.LedgerKeyID, nil
	}
	if root, rootErr := a.findRoot("."); rootErr == nil {
		if b, loadErr := keybook.Load(root, ""); loadErr == nil {
			if k, _ := b.Policy().Key(ref); k.Public != nil {
				return k.Public, k.Public.ID(), nil
			}
		}
	}
	return nil, "", err
}
