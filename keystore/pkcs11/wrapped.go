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

// wrappedObject returns the attributes by which a wrapped key's data object is found.
func wrappedObject(label []byte) []attribute {
	return []attribute{
		number(ckaClass, ckoData),
		{typ: ckaApplication, value: []byte(application)},
		{typ: ckaLabel, value: label},
	}
}

// wrap stores k as a data object, encrypted by a new AES key that stays in the token.
func (d *draft) wrap(k *key.PrivateKey) error {
	plain, err := k.MarshalPEM()
	if err != nil {
		return err
	}
	defer clear(plain)
	aesKey, err := d.generateAESKey()
	if err != nil {
		return err
	}
	iv := make([]byte, ivSize)
	_, _ = rand.Read(iv) // documented never to fail
	sealed, err := d.encrypt(d.id, aesKey, iv, []byte(wrappedFormat), plain)
	if err != nil {
		return err
	}
	content := slices.Concat([]byte(wrappedFormat+"\n"), iv, sealed)
	object := append(wrappedObject([]byte(d.at.object)),
		flag(ckaToken, true),
		flag(ckaPrivate, true),
		attribute{typ: ckaValue, value: content},
	)
	return d.createObject(object)
}

// generateAESKey makes an AES-256 key that can encrypt data, but not export other keys.
func (d *draft) generateAESKey() (handle, error) {
	attrs := d.keyObject(ckoSecretKey, ckkAES,
		number(ckaValueLen, 32),
		flag(ckaEncrypt, true),
		flag(ckaDecrypt, true),
		flag(ckaWrap, false),
		flag(ckaUnwrap, false),
	)
	aesKey, err := d.generateKey(d.id, ckmAESKeyGen, attrs)
	if err != nil {
		return 0, err
	}
	d.objects = append(d.objects, aesKey)
	return aesKey, nil
}

// findWrapped returns the data objects that u names. They have no id of their
// own, and go by that of their AES key.
func (s *session) findWrapped(u uri) ([]handle, error) {
	if u.id == "" {
		return s.find(s.id, wrappedObject([]byte(u.object)))
	}
	aesKeys, err := s.findClass(ckoSecretKey, u.nameAttributes()...)
	if err != nil {
		return nil, err
	}
	if len(aesKeys) != 1 {
		return aesKeys, nil // the caller reports none or several by their number alone
	}
	label, err := s.attribute(s.id, aesKeys[0], ckaLabel)
	if err != nil {
		return nil, err
	}
	return s.find(s.id, wrappedObject(label))
}

// unwrap has the token decrypt a data object, and returns the key in memory.
func (s *session) unwrap(u uri, object handle) (*storedKey, error) {
	attrs, err := s.read(object, ckaLabel, ckaValue)
	if err != nil {
		return nil, err
	}
	u.object = string(attrs[ckaLabel].value)
	u.id = ""
	u.typ = typeData
	u.alwaysAuthenticate = ""
	iv, sealed, err := parseWrapped(attrs[ckaValue].value, u)
	if err != nil {
		return nil, err
	}
	aesKey, err := s.findOne(u, "AES key", ckoSecretKey, number(ckaKeyType, ckkAES))
	if err != nil {
		return nil, err
	}
	plain, err := s.decrypt(s.id, aesKey, iv, []byte(wrappedFormat), sealed)
	if err != nil {
		if adviceOn(err) != adviceFailed { // the token has named a cause other than damage
			return nil, err
		}
		return nil, adviceDamaged.errorf("cannot decrypt the key at %s: %w", u, err)
	}
	defer clear(plain)
	k, err := key.ParsePrivatePEM(plain)
	if err != nil {
		return nil, adviceDamaged.errorf("cannot read the key at %s: %v", u, err)
	}
	return &storedKey{at: u, public: k.Public(), inMemory: k}, nil
}

// parseWrapped splits the content of the data object at u.
func parseWrapped(content []byte, u uri) (iv, sealed []byte, err error) {
	version, body, _ := bytes.Cut(content, []byte("\n"))
	if newer := format.Newer(string(version), wrappedFormat); newer != nil {
		return nil, nil, newer.WithKind(fault.Signing).At(u.String(), 0)
	}
	if string(version) != wrappedFormat || len(body) <= ivSize {
		return nil, nil, adviceDamaged.errorf("the object at %s is not in the format %s", u, wrappedFormat)
	}
	return body[:ivSize], body[ivSize:], nil
}
