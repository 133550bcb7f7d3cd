package app

import (
	"os"
	"path/filepath"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// WithKnownLimits adds to one of the user's keys the expiry and the revocation that this
// machine knows of it. If a place that may know cannot be read, that is an error.
func (a *App) WithKnownLimits(k trust.Anchor) (trust.Anchor, error) {
	if err := a.AddCatalogLimits(&k); err != nil {
		return k, err
	}
	err := AddRememberedRevocation(&k)
	return k, err
}

// AddCatalogLimits takes the expiry and revocation of k, or of its ML-DSA half, from the
// current folder's catalog, if there is one.
func (a *App) AddCatalogLimits(k *trust.Anchor) error {
	_, mldsa := k.Public.Halves()
	if mldsa == nil {
		return nil // a catalog has ML-DSA keys only
	}
	root, err := a.FindRoot(".")
	if err != nil && a.CatalogFlag == "" {
		return nil
	}
	if err != nil {
		return err
	}
	c, err := catalog.Open(root, catalog.Options{})
	if err != nil {
		e := fault.From(err, fault.Malformed, "unreadable")
		return fault.New(e.Kind, e.Code, "cannot tell whether the catalog has revoked %s: %s", k.Public.ID(), e.Message).
			At(e.Path, e.Line).WithHint("%s", e.Hint)
	}
	registered, _ := c.Policy().Key(mldsa.Fingerprint().String())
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
	if at.IsZero() || at.After(core.Now()) {
		at = core.Now()
	}
	return trust.Revocation{Reason: reason, RevokedAt: at}
}

// AddRememberedRevocation takes k's revocation from the signed lists that the home
// remembers. A catalog's key can be exported without a home, so none is needed.
func AddRememberedRevocation(k *trust.Anchor) error {
	dir, err := RevocationMemoryDir()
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

// PublicKey finds a key in the keystore or, failing that, in the catalog. kid is
// what its signatures call it.
func (a *App) PublicKey(ref string) (pub *key.PublicKey, kid string, err error) {
	entry, err := a.LocalKey(nil, ref)
	if err == nil {
		return entry.Public, entry.LedgerKeyID, nil
	}
	if root, rootErr := a.FindRoot("."); rootErr == nil {
		if c, loadErr := catalog.Open(root, catalog.Options{}); loadErr == nil {
			if k, _ := c.Policy().Key(ref); k.Public != nil {
				return k.Public, k.Public.ID(), nil
			}
		}
	}
	return nil, "", err
}

// RevocationMemoryDir returns the folder in which the home remembers revocation lists.
func RevocationMemoryDir() (string, error) {
	home, err := settings.Home()
	return filepath.Join(home, "revocations"), err
}
