package pkcs11

import (
	"bytes"
	"crypto/rand"
	"slices"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/format"
	"github.com/keyturn/keyturn/key"
)

// A wrapped key is a data object and an AES key with the same label. The object
// holds wrappedFormat, a line feed, the IV, and the key's PKCS#8 PEM encrypted
// with AES-GCM, for which wrappedFormat is the associated data.
const (
	wrappedFormat = "keyturn-pkcs11-seed-v1"
	application   = "keyturn"
	ivSize        = 12
)

func wrappedObject(label []byte) []attribute {
	return []attribute{number(ckaClass, ckoData), {ckaApplication, []byte(application)}, {ckaLabel, label}}
}

func (d *draft) wrap(k *key.PrivateKey) error {
	plain, err := k.MarshalPEM()
	if err != nil {
		return err
	}
	defer clear(plain)
	aes, err := d.generateKey(d.id, ckmAESKeyGen, append(d.keyObject(ckoSecretKey, ckkAES), number(ckaValueLen, 32),
		flag(ckaEncrypt, true), flag(ckaDecrypt, true), flag(ckaWrap, false), flag(ckaUnwrap, false)))
	if err := d.keep(aes, err); err != nil {
		return err
	}
	iv := make([]byte, ivSize)
	rand.Read(iv)
	sealed, err := d.encrypt(d.id, aes, iv, []byte(wrappedFormat), plain)
	if err != nil {
		return err
	}
	return d.keep(d.create(d.id, append(wrappedObject([]byte(d.at.object)), flag(ckaToken, true), flag(ckaPrivate, true),
		attribute{ckaValue, slices.Concat([]byte(wrappedFormat+"\n"), iv, sealed)})))
}

// findWrapped returns the data objects that u names. They have no id of their
// own, and go by that of their AES key.
func (s session) findWrapped(u uri) ([]handle, error) {
	if u.id == "" {
		return s.find(s.id, wrappedObject([]byte(u.object)))
	}
	keys, err := s.findClass(ckoSecretKey, u.naming()...)
	if err != nil || len(keys) != 1 {
		return keys, err // none, or ambiguous
	}
	label, err := s.attribute(s.id, keys[0], ckaLabel)
	if err != nil {
		return nil, err
	}
	return s.find(s.id, wrappedObject(label))
}

func (s session) unwrap(u uri, object handle) (*storedKey, error) {
	values, err := s.read(object, ckaLabel, ckaValue)
	if err != nil {
		return nil, err
	}
	u.object, u.id, u.typ = string(values[0]), "", typeData
	version, body, _ := bytes.Cut(values[1], []byte("\n"))
	if newer := format.Newer(string(version), wrappedFormat); newer != nil {
		return nil, newer.WithKind(fault.Signing).At(u.String(), 0)
	}
	damaged := advice{"backend-failed", "restore the data object and its AES key from the token's backup"}
	if string(version) != wrappedFormat || len(body) <= ivSize {
		return nil, damaged.errorf("the object at %s is not in the format %s", u, wrappedFormat)
	}
	aes, err := s.only(u, "AES key", ckoSecretKey, number(ckaKeyType, ckkAES))
	if err != nil {
		return nil, err
	}
	plain, err := s.decrypt(s.id, aes, body[:ivSize], version, body[ivSize:])
	if err != nil {
		if adviceOn(err) != adviceFailed {
			return nil, err
		}
		return nil, damaged.errorf("cannot decrypt the key at %s: %w", u, err)
	}
	defer clear(plain)
	k, err := key.ParsePrivatePEM(plain)
	if err != nil {
		return nil, damaged.errorf("cannot read the key at %s: %v", u, err)
	}
	return &storedKey{at: u, public: k.Public(), inMemory: k}, nil
}
