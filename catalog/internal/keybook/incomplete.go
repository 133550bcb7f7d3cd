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

// UpdateManifest changes entries of a catalog that has no history, and so needs no record.
func (b *Book) UpdateManifest(entries ...trust.Key) error {
	pending, err := b.Pending()
	if err != nil {
		return err
	}
	if pending != nil {
		return b.changePending(pending)
	}
	policy := b.Policy()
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
