package catalog

import (
	"time"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// Signer returns the entry of a key that may sign now, or why it may not. A key is
// also refused if it has been revoked since [Open], or if this catalog is an old
// copy of one that lies above it or around the current folder, and is revoked there.
func (c *Catalog) Signer(pub *key.PublicKey) (trust.Key, error) {
	if c.unrecorded != nil {
		return trust.Key{}, c.unrecorded
	}
	if err := c.RefuseServiceKey(pub); err != nil {
		return trust.Key{}, err
	}
	if !pub.Algorithm().IsMLDSA() {
		return trust.Key{}, fault.New(fault.Signing, string(trust.AlgorithmRefused),
			"key %s is %s, and catalogs take ML-DSA keys only", pub.ID(), pub.Algorithm()).
			WithHint("make one with: keyturn keys new --role editor")
	}
	k, registered := c.policy.Key(pub.Fingerprint().String())
	if err := c.checkOtherCopies(pub); err != nil {
		return k, err
	}
	if !registered {
		return k, fault.New(fault.Signing, string(trust.UnknownKey),
			"key %s is not registered in the catalog %s", pub.ID(), c.policy.Name()).
			WithHint("a key counts once it is approved; "+
				"to propose it as an editor, run: keyturn keys add %s --role editor", pub.ID())
	}
	status := c.policy.Standing(k, time.Now())
	if status == trust.OK {
		return k, nil
	}
	detail := c.explain(trust.Outcome{KeyID: k.ID, Status: status}, "")
	refusal := fault.New(fault.Signing, string(status), "key %s cannot sign: %s", k.ID, withDetail(status, detail))
	if status == trust.NoPublicKey {
		return k, refusal.WithHint("%s", keybook.CompleteHint(k))
	}
	return k, refusal.WithHint("see the catalog's keys with: keyturn status; replace one with: keyturn keys rotate %s",
		text.ShellWord(k.ID))
}

// RefuseServiceKey says why a service key cannot do the work of the catalog's own keys, with
// the code "wrong-purpose". It returns nil for any other key.
func (c *Catalog) RefuseServiceKey(pub *key.PublicKey) error {
	if c.history == nil {
		return nil
	}
	k, isService := c.history.ServiceKey(pub.Fingerprint().String())
	if !isService {
		return nil
	}
	return fault.New(fault.Signing, "wrong-purpose",
		"%s is a service key for %q, so it signs no file or commit, and approves no change", k.ID, k.Uses).
		WithHint("use a key that has a role; the catalog's keys are shown by: keyturn status")
}

// checkCustody enforces [Catalog.DemandsCustody].
func (c *Catalog) checkCustody(signer key.Signer, k trust.Key) error {
	if c.custody && !keybook.InConformingCustody(signer) {
		return keybook.FileKeyRefusal(k.ID)
	}
	return nil
}
