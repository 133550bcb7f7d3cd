package cli

import (
	"context"
	"os"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/keybook"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// An exportedKey is a JWK with the members by which a trust store limits it.
type exportedKey struct {
	key.JWK
	NotAfter time.Time        `json:"not_after,omitzero"`
	Revoked  trust.Revocation `json:"revoked,omitzero"`
}

type exportedSet struct {
	Keys []exportedKey `json:"keys"`
}

func (a *app) keysExportCommand() *cobra.Command {
	var asPEM bool
	cmd := &cobra.Command{
		Use:   "export KEY...",
		Short: "Print public keys as a JWK Set",
		Long: `Export prints public keys only. No command prints a private key.

A key carries its expiry and revocation in the catalog, and its revocation in any signed list
that this machine has accepted. PEM cannot carry them, so a revoked key is not printed as PEM.`,
		Example: "  keyturn keys export release > trust.jwks\n  keyturn keys export release --pem",
		Args:    cobra.MinimumNArgs(1),
		RunE: handle(a, func(_ context.Context, args []string, out *exportedSet) error {
			var anchors []trust.Anchor
			for _, ref := range args {
				pub, kid, err := a.publicKey(ref)
				if err != nil {
					return err
				}
				anchor, err := a.withKnownLimits(trust.Anchor{ID: kid, Public: pub})
				if err != nil {
					return err
				}
				anchors = append(anchors, anchor)
			}
			for _, k := range anchors {
				for _, jwk := range k.Public.JWKs(k.ID) {
					out.Keys = append(out.Keys, exportedKey{jwk, k.NotAfter, k.Revocation})
				}
			}
			if asPEM {
				return a.exportPEM(anchors)
			}
			return a.exportSet(anchors, out)
		}),
	}
	cmd.Flags().BoolVar(&asPEM, "pem", false, "print SPKI PEM blocks instead")
	return cmd
}

func (a *app) exportSet(anchors []trust.Anchor, set *exportedSet) error {
	for _, k := range anchors {
		if k.Revocation.Reason != "" {
			a.warn(fault.New(fault.Usage, string(trust.Revoked), "the key %s is revoked (%s), and the set says so", k.ID, k.Revocation))
		}
	}
	document, err := json.Marshal(set, jsontext.WithIndent("  "))
	if err != nil {
		return err
	}
	return a.data(append(document, '\n'))
}

func (a *app) exportPEM(anchors []trust.Anchor) error {
	const hint = "leave out --pem: a JWK Set carries it"
	var blocks []byte
	for _, k := range anchors {
		if k.Revocation.Reason != "" {
			return fault.New(fault.Usage, string(trust.Revoked), "the key %s is revoked (%s), which PEM cannot say", k.ID, k.Revocation).
				WithHint(hint)
		}
		if !k.NotAfter.IsZero() {
			a.alert(fault.New(fault.Usage, "expiry-dropped", "the key %s counts only until %s, which PEM cannot say", k.ID, moment(k.NotAfter)).
				WithHint(hint))
		}
		block, err := k.Public.MarshalPEM()
		if err != nil {
			return err
		}
		blocks = append(blocks, block...)
	}
	return a.data(blocks)
}

// withKnownLimits adds to one of the user's keys the expiry and the revocation that this
// machine knows of it. If a place that may know cannot be read, that is an error.
func (a *app) withKnownLimits(k trust.Anchor) (trust.Anchor, error) {
	if err := a.addCatalogLimits(&k); err != nil {
		return k, err
	}
	err := addRememberedRevocation(&k)
	return k, err
}

// addCatalogLimits takes the expiry and revocation of k, or of its ML-DSA half, from the
// current folder's catalog, if there is one.
func (a *app) addCatalogLimits(k *trust.Anchor) error {
	_, mldsa := k.Public.Halves()
	if mldsa == nil {
		return nil // a catalog has ML-DSA keys only
	}
	root, err := a.findRoot(".")
	if err != nil && a.catalogFlag == "" {
		return nil
	}
	if err != nil {
		return err
	}
	book, err := keybook.Load(root, "")
	if err != nil {
		e := fault.From(err, fault.Malformed, "unreadable")
		return fault.New(e.Kind, e.Code, "cannot tell whether the catalog has revoked %s: %s", k.Public.ID(), e.Message).
			At(e.Path, e.Line).WithHint("%s", e.Hint)
	}
	registered, _ := book.Policy().Key(mldsa.Fingerprint().String())
	k.NotAfter = registered.ExpiresAt.UTC()
	if registered.Revoked {
		k.Revocation = k.Revocation.Stricter(revocationOf(registered))
	}
	return nil
}

// revocationOf puts a catalog's revocation in a trust store's terms. In a catalog it
// holds whatever its date, so here it never starts later than now.
func revocationOf(k trust.Key) trust.Revocation {
	reason, err := trust.ParseAnchorReason(string(k.Reason))
	if err != nil { // the catalog gives none
		reason = trust.Unexplained
	}
	at := k.RevokedAt.UTC()
	if at.IsZero() || at.After(now()) {
		at = now()
	}
	return trust.Revocation{Reason: reason, RevokedAt: at}
}

// addRememberedRevocation takes k's revocation from the signed lists that the home
// remembers. A catalog's key can be exported without a home, so none is needed.
func addRememberedRevocation(k *trust.Anchor) error {
	dir, err := revocationMemoryDir()
	if err == nil {
		_, err = os.Stat(dir)
	}
	if err != nil {
		return nil //nolint:nilerr // there is no memory
	}
	r, err := artifact.RememberedRevocation(dir, k.Public)
	k.Revocation = k.Revocation.Stricter(r)
	return err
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
