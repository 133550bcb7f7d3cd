package keybook

import (
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/trust"
)

// The Atom Key Spec lists a key by its fingerprint alone, which cannot verify a signature.
// This file is about such entries.

// CompleteHint says how an entry gets its public key. It suits a signer and a verifier.
func CompleteHint(k trust.Key) string {
	return "a fingerprint alone can verify nothing; the key's holder adds its public key to " + ManifestFile +
		" with: keyturn keys complete " + k.Argument()
}

// ManifestPolicy returns the keys and rules as the manifest has them. They are not trusted
// if the catalog has a history.
func (b *Book) ManifestPolicy() *trust.Policy { return b.Manifest.policy.Clone() }

// UpdateManifest changes entries in the manifest alone, as an edit by hand would.
func (b *Book) UpdateManifest(entries ...trust.Key) error {
	pending, err := b.Pending()
	if err != nil {
		return err
	}
	if pending != nil {
		return b.changePending(pending)
	}
	policy := b.ManifestPolicy()
	var ids []string
	for _, k := range entries {
		if err := policy.Update(k); err != nil {
			return err
		}
		ids = append(ids, k.ID)
	}
	manifest, err := b.Manifest.withKeys(policy, ids)
	if err != nil {
		return err
	}
	if err := fsx.WriteFile(b.path(ManifestFile), manifest.doc.Bytes(), 0o644); err != nil {
		return err
	}
	b.Manifest = manifest
	return nil
}

// incompleteNewEntry returns a key in force that the manifest adds by its fingerprint alone.
func (b *Book) incompleteNewEntry() (trust.Key, bool) {
	recorded := b.Policy()
	for _, k := range b.Manifest.policy.Keys() {
		if _, isRecorded := recorded.Key(k.ID); !isRecorded && k.Public == nil && !k.Revoked {
			return k, true
		}
	}
	return trust.Key{}, false
}
