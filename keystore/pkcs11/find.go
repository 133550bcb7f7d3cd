package pkcs11

import (
	"bytes"
	"slices"

	"github.com/keyturn/keyturn/key"
)

// A storedKey is a key that was found in a token.
type storedKey struct {
	at       uri
	public   *key.PublicKey
	private  handle          // if it signs in the token
	inMemory *key.PrivateKey // if it was decrypted
}

func (k *storedKey) sign(s session, message []byte) ([]byte, error) {
	return s.sign(s.id, formOf(k.public.Algorithm()).sign, k.private, message)
}

// prove checks that the private and the public object belong together.
func (k *storedKey) prove(s session) error {
	if k.inMemory != nil {
		return nil
	}
	message := []byte("keyturn checks that this PKCS#11 key can sign")
	sig, err := k.sign(s, message)
	if err == nil && !k.public.Verify(message, sig) {
		return adviceWrongKey.errorf("the public key at %s does not verify the private key's signature", k.at)
	}
	return err
}

func (s session) findClass(class uint64, attrs ...attribute) ([]handle, error) {
	return s.find(s.id, append([]attribute{number(ckaClass, class)}, attrs...))
}

// only returns the single object of a class that u names.
func (s session) only(u uri, what string, class uint64, attrs ...attribute) (handle, error) {
	found, err := s.findClass(class, slices.Concat(u.naming(), attrs)...)
	switch {
	case err != nil:
		return 0, err
	case len(found) == 0:
		return 0, adviceMissing.errorf("the token has no %s for %s", what, u).WithHint("put it back, under the key's label and id")
	case len(found) > 1:
		return 0, adviceWrongKey.errorf("the token has more than one %s for %s", what, u).WithHint("remove or rename the others")
	}
	return found[0], nil
}

// findKey reads the one key that u names.
func (s session) findKey(u uri) (*storedKey, error) {
	var private, wrapped []handle
	var err error
	if u.typ != typeData {
		if private, err = s.findClass(ckoPrivateKey, u.naming()...); err != nil {
			return nil, err
		}
	}
	if u.typ != typePrivate {
		if wrapped, err = s.findWrapped(u); err != nil {
			return nil, err
		}
	}
	switch n := len(private) + len(wrapped); {
	case n == 0:
		return nil, adviceMissing.errorf("there is no key at %s", u).WithHint("check object= and id= against the token's list of objects")
	case n > 1:
		return nil, badURI("more than one key matches %s", u).WithHint("add id= or type= to choose one")
	case len(wrapped) == 1:
		return s.unwrap(u, wrapped[0])
	}
	return s.readPair(u, private[0])
}

// read returns some attributes of an object, in order.
func (s session) read(h handle, types ...attrType) ([][]byte, error) {
	values := make([][]byte, len(types))
	for i, typ := range types {
		var err error
		if values[i], err = s.attribute(s.id, h, typ); err != nil {
			return nil, err
		}
	}
	return values, nil
}

func (s session) readPair(u uri, private handle) (*storedKey, error) {
	values, err := s.read(private, ckaLabel, ckaID, ckaKeyType, ckaSensitive)
	if err != nil {
		return nil, err
	}
	u.object, u.id, u.typ = string(values[0]), string(values[1]), typePrivate
	keyType := attribute{ckaKeyType, values[2]}
	if !bytes.Equal(values[3], []byte{1}) {
		return nil, adviceDenied.errorf("the key at %s is not sensitive, so the token would give it away", u).
			WithHint("make a new key with keyturn keys new")
	}
	describes, holds := ckaECParams, ckaECPoint
	if keyType.is(ckkMLDSA) {
		describes, holds = ckaParameterSet, ckaValue
	} else if !keyType.is(ckkEdwards) {
		return nil, notOurs(u)
	}
	// The two objects of a pair share an id, and need not share a label.
	twin := u
	if twin.id != "" {
		if found, err := s.findClass(ckoPublicKey, append(u.naming(), keyType)...); err != nil {
			return nil, err
		} else if len(found) == 0 {
			twin.object = ""
		}
	}
	public, err := s.only(twin, "public key object", ckoPublicKey, keyType)
	if err != nil {
		return nil, err
	}
	if values, err = s.read(public, describes, holds); err != nil {
		return nil, err
	}
	alg, raw := algorithmOf(attribute{describes, values[0]}), values[1]
	if alg == "" {
		return nil, notOurs(u)
	}
	if alg == key.Ed25519 && len(raw) != 32 {
		raw = bytes.TrimPrefix(raw, []byte(pointPrefix))
	}
	k := &storedKey{at: u, private: private}
	if k.public, err = key.NewPublicKey(alg, raw); err != nil {
		return nil, adviceWrongKey.errorf("cannot use the public key at %s: %v", u, err)
	}
	return k, nil
}

func notOurs(u uri) error {
	return adviceUnsupported.errorf("the key at %s is neither Ed25519 nor ML-DSA", u).WithHint("make a new key with keyturn keys new")
}
