package pkcs11

import (
	"context"
	"crypto/rand"
	"slices"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
)

// A draft is a key that is being made.
type draft struct {
	*session
	at      uri
	objects []handle // made so far; a later failure removes them

	signaturePIN func() ([]byte, error) // for a key that needs it at each signature
}

// createObject adds an object to the token, and to the draft.
func (d *draft) createObject(attrs []attribute) error {
	h, err := d.create(d.id, attrs)
	if err != nil {
		return err
	}
	d.objects = append(d.objects, h)
	return nil
}

// add stores the given key or, if that is nil, makes one. After a failure it removes the
// objects, and so it does if ctx has ended, since nobody would learn of the key.
func (d *draft) add(ctx context.Context, alg key.Algorithm, given *key.PrivateKey) (*storedKey, error) {
	if err := d.checkFree(d.at, nil); err != nil {
		return nil, err
	}
	typ, err := d.token.chooseType(d.at.typ, alg, given != nil)
	if err != nil {
		return nil, err
	}
	if typ == typeData && d.at.alwaysAuthenticate != "" {
		return nil, adviceUnsupported.errorf("the token %q has no %s, so it cannot ask for the PIN at each signature",
			d.token.info.label, alg).
			WithHint("choose another algorithm, or give a URI without x-always-authenticate")
	}
	d.at.typ = typ
	if d.at.id == "" {
		d.at.id = randomID()
	}
	k, err := d.build(alg, given)
	if err != nil {
		return nil, d.abandon(err)
	}
	if err := ctx.Err(); err != nil {
		return nil, d.abandon(err)
	}
	return k, nil
}

func randomID() string {
	id := make([]byte, 8)
	_, _ = rand.Read(id) // documented never to fail
	return string(id)
}

// build puts the key's objects in the token, and reads them back as a later use will.
func (d *draft) build(alg key.Algorithm, given *key.PrivateKey) (*storedKey, error) {
	// The token cannot make a key that is to be stored encrypted.
	if given == nil && d.at.typ == typeData {
		generated, err := key.Generate(alg)
		if err != nil {
			return nil, err
		}
		given = generated
	}
	if err := d.createObjects(alg, given); err != nil {
		return nil, err
	}
	// A token does not keep labels unique, and another process may have taken this one.
	if err := d.checkFree(d.at, d.objects); err != nil {
		return nil, err
	}
	k, err := d.findKey(d.at)
	if err != nil {
		return nil, err
	}
	notTheGivenKey := given != nil && !k.public.Equal(given.Public())
	if k.public.Algorithm() != alg || notTheGivenKey {
		return nil, adviceWrongKey.errorf("the token made another key than the %s key it was asked for", alg).
			WithHint("%s", adviceFailed.hint)
	}
	if d.at.alwaysAuthenticate != "" && !k.alwaysAuthenticate {
		return nil, adviceFailed.errorf("the token made a key that does not need the PIN at each signature").
			WithHint("make the key with the token's own tool and attach it, or leave out x-always-authenticate")
	}
	sign := func(message []byte) ([]byte, error) { return d.signWith(k, message) }
	if err := k.checkObjectsMatch(sign); err != nil {
		return nil, err
	}
	return k, nil
}

func (d *draft) signWith(k *storedKey, message []byte) ([]byte, error) {
	if !k.alwaysAuthenticate {
		return k.sign(d.session, nil, message)
	}
	pin, err := d.signaturePIN()
	if err != nil {
		return nil, err
	}
	defer clear(pin)
	return k.sign(d.session, pin, message)
}

func (d *draft) createObjects(alg key.Algorithm, given *key.PrivateKey) error {
	switch {
	case d.at.typ == typeData:
		return d.wrap(given)
	case given == nil:
		return d.generateInToken(formOf(alg))
	default:
		return d.importIntoToken(formOf(alg), given)
	}
}

// checkFree refuses a label or id that any object has, other than our own.
func (s *session) checkFree(u uri, own []handle) error {
	for _, name := range u.nameAttributes() {
		taken, err := s.isTaken(name, own)
		if err != nil {
			return err
		}
		if taken {
			return keyExists(u, name.typ)
		}
	}
	return nil
}

// isTaken reports whether an object other than our own has a label or an id.
func (s *session) isTaken(name attribute, own []handle) (bool, error) {
	found, err := s.findNamed(name)
	if err != nil {
		return false, err
	}
	return slices.ContainsFunc(found, func(h handle) bool { return !slices.Contains(own, h) }), nil
}

// findNamed returns the objects with a label or an id, up to maxFound of each class.
func (s *session) findNamed(name attribute) ([]handle, error) {
	classes := []uint64{ckoPrivateKey, ckoPublicKey, ckoSecretKey}
	if name.typ != ckaID { // a data object has no id
		classes = append(classes, ckoData)
	}
	var all []handle
	for _, class := range classes {
		found, err := s.findClass(class, name)
		if err != nil {
			return nil, err
		}
		all = append(all, found...)
	}
	if err := s.checkLoggedIn(); err != nil {
		return nil, err
	}
	return all, nil
}

// keyExists names the object that is in the way by the one attribute that clashes.
func keyExists(u uri, clash attrType) error {
	u.typ = ""
	if clash == ckaID {
		u.object = ""
	} else {
		u.id = ""
	}
	return fault.New(fault.Signing, "key-exists", "the token already has an object at %s", u).
		WithHint("choose another name, or adopt the key: keyturn keys attach %s", text.ShellWord(u.String()))
}

// chooseType says whether a key will sign in the token (typePrivate) or be stored
// encrypted (typeData). asked is the URI's type, which may be empty. Only ML-DSA,
// which few tokens have, is stored encrypted without being asked.
func (t *token) chooseType(asked string, alg key.Algorithm, importing bool) (string, error) {
	mechanisms, err := t.pool.module.mechanisms(t.info.slot)
	if err != nil {
		return "", err
	}
	has := func(m mechanism) bool { return slices.Contains(mechanisms, m) }
	f := formOf(alg)
	canSignInToken := has(f.sign) && (importing || has(f.generate))
	if canSignInToken && asked != typeData {
		return typePrivate, nil
	}
	mustSignInToken := asked == typePrivate || (asked == "" && alg == key.Ed25519)
	if mustSignInToken {
		return "", adviceUnsupported.errorf("the token %q has no %s", t.info.label, alg).
			WithHint("use another token, or write type=data in the URI to store the key encrypted and sign in memory")
	}
	if !has(ckmAESKeyGen) || !has(ckmAESGCM) {
		return "", adviceUnsupported.errorf(
			"the token %q has no AES-GCM with which to encrypt an %s key", t.info.label, alg)
	}
	return typeData, nil
}

// keyObject returns the attributes that every key of ours has, followed by more.
func (d *draft) keyObject(class, keyType uint64, more ...attribute) []attribute {
	isSecret := class != ckoPublicKey
	attrs := append(d.at.nameAttributes(),
		number(ckaClass, class),
		number(ckaKeyType, keyType),
		flag(ckaToken, true),
		flag(ckaPrivate, isSecret),
	)
	if isSecret {
		attrs = append(attrs, flag(ckaSensitive, true), flag(ckaExtractable, false))
	}
	return append(attrs, more...)
}

func (d *draft) publicObject(f form) []attribute {
	return d.keyObject(ckoPublicKey, f.keyType, flag(ckaVerify, true), f.parameters)
}

func (d *draft) privateObject(f form) []attribute {
	attrs := d.keyObject(ckoPrivateKey, f.keyType, flag(ckaSign, true))
	if d.at.alwaysAuthenticate != "" {
		attrs = append(attrs, flag(ckaAlwaysAuthenticate, true))
	}
	return attrs
}

// generateInToken has the token make a private and a public object.
func (d *draft) generateInToken(f form) error {
	public, private, err := d.generatePair(d.id, f.generate, d.publicObject(f), d.privateObject(f))
	if err != nil {
		return err
	}
	d.objects = append(d.objects, private, public)
	return nil
}

// importIntoToken stores a key as a private and a public object.
func (d *draft) importIntoToken(f form, k *key.PrivateKey) error {
	seed, ok := k.Seed()
	if !ok {
		return adviceUnsupported.errorf("the key has no seed for the token to take in").
			WithHint("write type=data in the URI to store the key encrypted and sign in memory")
	}
	defer clear(seed)
	private := append(d.privateObject(f), f.parameters, attribute{typ: f.seedAttr, value: seed})
	if alg := k.Public().Algorithm(); alg.IsMLDSA() {
		expanded, err := expandSeed(alg, seed)
		if err != nil {
			return err
		}
		defer clear(expanded)
		private = append(private, attribute{typ: ckaValue, value: expanded})
	}
	if err := d.createObject(private); err != nil {
		return err
	}
	encodedPublic := append([]byte(f.publicPrefix), k.Public().Bytes()...)
	public := append(d.publicObject(f), attribute{typ: f.publicAttr, value: encodedPublic})
	return d.createObject(public)
}
