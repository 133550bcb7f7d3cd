package pkcs11

import (
	"bytes"
	"crypto/ed25519"
	"slices"

	"github.com/keyturn/keyturn/key"
)

// A storedKey is a key that was found in a token.
type storedKey struct {
	at       uri
	public   *key.PublicKey
	private  handle          // if it signs in the token
	inMemory *key.PrivateKey // if it was decrypted

	alwaysAuthenticate bool // it needs the PIN at each signature
}

// sign sends pin only if the key needs it. A nil PIN stands for the token's keypad.
func (k *storedKey) sign(s *session, pin, message []byte) ([]byte, error) {
	authenticate := func() error {
		if !k.alwaysAuthenticate {
			return nil
		}
		err := s.token.tryPIN(s, ckuContextSpecific, pin)
		s.midOperation = err != nil
		return err
	}
	return s.sign(s.id, formOf(k.public.Algorithm()).sign, k.private, message, authenticate)
}

// checkObjectsMatch checks that the private and the public object belong together,
// by having the one sign and the other verify.
func (k *storedKey) checkObjectsMatch(sign func(message []byte) ([]byte, error)) error {
	if k.inMemory != nil {
		return nil
	}
	message := []byte("keyturn checks that this PKCS#11 key can sign")
	sig, err := sign(message)
	if err != nil {
		return err
	}
	if !k.public.Verify(message, sig) {
		return adviceWrongKey.errorf("the public key at %s does not verify the private key's signature", k.at)
	}
	return nil
}

// findClass returns up to maxFound objects of a class that have all of attrs.
func (s *session) findClass(class uint64, attrs ...attribute) ([]handle, error) {
	return s.find(s.id, append([]attribute{number(ckaClass, class)}, attrs...))
}

// findOne returns the single object of a class that u names. what is how messages speak of it.
func (s *session) findOne(u uri, what string, class uint64, attrs ...attribute) (handle, error) {
	found, err := s.findClass(class, slices.Concat(u.nameAttributes(), attrs)...)
	if err != nil {
		return 0, err
	}
	if len(found) == 0 {
		return 0, adviceMissing.errorf("the token has no %s for %s", what, u).
			WithHint("put it back, under the key's label and id")
	}
	if len(found) > 1 {
		return 0, adviceWrongKey.errorf("the token has more than one %s for %s", what, u).
			WithHint("remove or rename the others")
	}
	return found[0], nil
}

// findKey reads the one key that u names. Without a type, it may be of either kind.
func (s *session) findKey(u uri) (*storedKey, error) {
	var private, wrapped []handle
	var err error
	if u.typ != typeData {
		private, err = s.findClass(ckoPrivateKey, u.nameAttributes()...)
		if err != nil {
			return nil, err
		}
	}
	if u.typ != typePrivate {
		wrapped, err = s.findWrapped(u)
		if err != nil {
			return nil, err
		}
	}
	count := len(private) + len(wrapped)
	if count == 0 {
		if err := s.checkLoggedIn(); err != nil {
			return nil, err
		}
		return nil, adviceMissing.errorf("there is no key at %s", u).
			WithHint("check object= and id= against the token's list of objects")
	}
	if count > 1 {
		return nil, badURI("more than one key matches %s", u).WithHint("add id= or type= to choose one")
	}
	if len(wrapped) == 1 {
		return s.unwrap(u, wrapped[0])
	}
	return s.readTokenKey(u, private[0])
}

// read returns some attributes of an object, by their type.
func (s *session) read(h handle, types ...attrType) (map[attrType]attribute, error) {
	attrs := make(map[attrType]attribute, len(types))
	for _, typ := range types {
		value, err := s.attribute(s.id, h, typ)
		if err != nil {
			return nil, err
		}
		attrs[typ] = attribute{typ: typ, value: value}
	}
	return attrs, nil
}

// readTokenKey reads a key that signs in the token, given its private object.
func (s *session) readTokenKey(u uri, private handle) (*storedKey, error) {
	attrs, err := s.read(private, ckaLabel, ckaID, ckaKeyType, ckaSensitive)
	if err != nil {
		return nil, err
	}
	u.object = string(attrs[ckaLabel].value)
	u.id = string(attrs[ckaID].value)
	u.typ = typePrivate
	if !attrs[ckaSensitive].isTrue() {
		return nil, adviceDenied.errorf("the key at %s is not sensitive, so the token would give it away", u).
			WithHint("make a new key with keyturn keys new")
	}
	public, err := s.readPublicKey(u, attrs[ckaKeyType])
	if err != nil {
		return nil, err
	}
	always, err := s.alwaysAuthenticates(private)
	if err != nil {
		return nil, err
	}
	u.alwaysAuthenticate = ""
	if always {
		u.alwaysAuthenticate = "true"
	}
	return &storedKey{at: u, public: public, private: private, alwaysAuthenticate: always}, nil
}

// alwaysAuthenticates reads CKA_ALWAYS_AUTHENTICATE. Modules that do not know it refuse in
// several ways, and their keys do not have it.
func (s *session) alwaysAuthenticates(private handle) (bool, error) {
	attrs, err := s.read(private, ckaAlwaysAuthenticate)
	if needsReconnect(err) {
		return false, err
	}
	return attrs[ckaAlwaysAuthenticate].isTrue(), nil
}

// readPublicKey reads the public key that goes with the private object at u.
func (s *session) readPublicKey(u uri, keyType attribute) (*key.PublicKey, error) {
	f, ok := formOfKeyType(keyType)
	if !ok {
		return nil, unsupportedKey(u)
	}
	object, err := s.findPublicObject(u, keyType)
	if err != nil {
		return nil, err
	}
	attrs, err := s.read(object, f.parameters.typ, f.publicAttr)
	if err != nil {
		return nil, err
	}
	alg := algorithmOf(attrs[f.parameters.typ])
	if alg == "" {
		return nil, unsupportedKey(u)
	}
	// Some tokens give an Ed25519 point bare, and others in DER.
	raw := attrs[f.publicAttr].value
	if alg == key.Ed25519 && len(raw) != ed25519.PublicKeySize {
		raw = bytes.TrimPrefix(raw, []byte(pointPrefix))
	}
	public, err := key.NewPublicKey(alg, raw)
	if err != nil {
		return nil, adviceWrongKey.errorf("cannot use the public key at %s: %v", u, err)
	}
	return public, nil
}

// findPublicObject finds the public object that goes with the private one at u. The
// two share an id and need not share a label, so failing both it goes by the id alone.
func (s *session) findPublicObject(u uri, keyType attribute) (handle, error) {
	if u.id != "" {
		withBoth, err := s.findClass(ckoPublicKey, append(u.nameAttributes(), keyType)...)
		if err != nil {
			return 0, err
		}
		if len(withBoth) == 0 {
			u.object = ""
		}
	}
	return s.findOne(u, "public key object", ckoPublicKey, keyType)
}

func unsupportedKey(u uri) error {
	return adviceUnsupported.errorf("the key at %s is neither Ed25519 nor ML-DSA", u).
		WithHint("make a new key with keyturn keys new")
}
