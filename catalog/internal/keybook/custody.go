package keybook

import (
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
)

// FileKeyRefusal is the error for signing with a key, called by its name or id, that
// [Manifest.Custody] rules out.
func FileKeyRefusal(name string) *fault.Error {
	return CustodyRefusal("the key "+name+" is").
		WithHint("move it with: keyturn keys rotate %s --backend URI", text.ShellWord(name))
}

// DemandsCustody reports whether the manifest forbids signing content with a key that
// is kept in a file.
func (b *Book) DemandsCustody() bool { return b.Manifest != nil && b.Manifest.Custody }

// InConformingCustody reports whether a signer meets that demand. The keystore's signers
// say so themselves. A bare private key does not, and a signer of any other type is the
// caller's own responsibility.
func InConformingCustody(signer key.Signer) bool {
	switch signer := signer.(type) {
	case interface{ ConformingCustody() bool }:
		return signer.ConformingCustody()
	case *key.PrivateKey:
		return false
	}
	return true
}

// CustodyRefusal is the error for a key that [Manifest.Custody] rules out.
func CustodyRefusal(subject string) *fault.Error {
	return fault.New(fault.Signing, "custody-refused",
		"the catalog demands conforming custody, and %s kept in a file", subject)
}
