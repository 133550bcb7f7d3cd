package pkcs11

import (
	"crypto/rand"
	"slices"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
)

// A draft is a key that is being made.
type draft struct {
	session
	at      uri
	objects []handle
}

// keep notes a new object, so that a later failure can remove it.
func (d *draft) keep(h handle, err error) error {
	if err == nil {
		d.objects = append(d.objects, h)
	}
	return err
}

// add makes a key, or stores the given one. A failure leaves no object behind.
func (t *token) add(s session, u uri, alg key.Algorithm, given *key.PrivateKey) (*storedKey, error) {
	t.creating.Lock()
	defer t.creating.Unlock()
	if err := s.checkFree(u, nil); err != nil {
		return nil, err
	}
	var err error
	if u.typ, err = t.chooseType(u.typ, alg, given != nil); err != nil {
		return nil, err
	}
	if u.id == "" {
		id := make([]byte, 8)
		rand.Read(id)
		u.id = string(id)
	}
	d := &draft{session: s, at: u}
	k, err := d.build(alg, given)
	if err == nil {
		return k, nil
	}
	for _, h := range d.objects {
		if s.destroy(s.id, h) != nil {
			return nil, adviceOn(err).errorf("cannot make the key at %s: %w", u, err).
				WithHint("remove the objects labelled %q, which could not be deleted", u.object)
		}
	}
	return nil, err
}

func (d *draft) build(alg key.Algorithm, given *key.PrivateKey) (*storedKey, error) {
	var err error
	if d.at.typ == typePrivate {
		err = d.makePair(formOf(alg), given)
	} else {
		if given == nil {
			if given, err = key.Generate(alg); err != nil {
				return nil, err
			}
		}
		err = d.wrap(given)
	}
	if err != nil {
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
	if k.public.Algorithm() != alg || given != nil && !k.public.Equal(given.Public()) {
		return nil, adviceWrongKey.errorf("the token made another key than the %s key it was asked for", alg).WithHint("%s", adviceFailed.hint)
	}
	return k, k.prove(d.session)
}

// checkFree refuses a label or id that any object has, other than our own.
func (s session) checkFree(u uri, own []handle) error {
	for _, name := range u.naming() {
		for _, class := range []uint64{ckoPrivateKey, ckoPublicKey, ckoSecretKey, ckoData} {
			if class == ckoData && name.typ == ckaID {
				continue
			}
			found, err := s.findClass(class, name)
			if err != nil {
				return err
			}
			if !slices.ContainsFunc(found, func(h handle) bool { return !slices.Contains(own, h) }) {
				continue
			}
			if u.typ = ""; name.typ == ckaID {
				u.object = ""
			} else {
				u.id = ""
			}
			return fault.New(fault.Signing, "key-exists", "the token already has an object at %s", u).
				WithHint("choose another name, or adopt the key: keyturn keys attach %s", text.ShellWord(u.String()))
		}
	}
	return nil
}

// chooseType says whether a key will sign in the token or be stored encrypted.
func (t *token) chooseType(asked string, alg key.Algorithm, importing bool) (string, error) {
	has, err := t.module.mechanisms(t.info.slot)
	if err != nil {
		return "", err
	}
	f := formOf(alg)
	native := slices.Contains(has, f.sign) && (importing || slices.Contains(has, f.generate))
	switch {
	case native && asked != typeData:
		return typePrivate, nil
	case asked == typePrivate || asked == "" && alg == key.Ed25519:
		return "", adviceUnsupported.errorf("the token %q has no %s", t.info.label, alg).
			WithHint("use another token, or write type=data in the URI to store the key encrypted and sign in memory")
	case !slices.Contains(has, ckmAESKeyGen) || !slices.Contains(has, ckmAESGCM):
		return "", adviceUnsupported.errorf("the token %q has no AES-GCM with which to encrypt an %s key", t.info.label, alg)
	}
	return typeData, nil
}

// keyObject returns the attributes that every key of ours has.
func (d *draft) keyObject(class, keyType uint64) []attribute {
	attrs := append(d.at.naming(), number(ckaClass, class), number(ckaKeyType, keyType),
		flag(ckaToken, true), flag(ckaPrivate, class != ckoPublicKey))
	if class != ckoPublicKey {
		attrs = append(attrs, flag(ckaSensitive, true), flag(ckaExtractable, false))
	}
	return attrs
}

func (d *draft) makePair(f form, given *key.PrivateKey) error {
	public := append(d.keyObject(ckoPublicKey, f.keyType), flag(ckaVerify, true), f.parameters)
	private := append(d.keyObject(ckoPrivateKey, f.keyType), flag(ckaSign, true))
	if given == nil {
		pub, priv, err := d.generatePair(d.id, f.generate, public, private)
		if err == nil {
			d.objects = append(d.objects, priv, pub)
		}
		return err
	}
	seed, ok := given.Seed()
	if !ok {
		return adviceUnsupported.errorf("the key has no seed for the token to take in").
			WithHint("write type=data in the URI to store the key encrypted and sign in memory")
	}
	defer clear(seed)
	if err := d.keep(d.create(d.id, append(private, f.parameters, attribute{f.seed, seed}))); err != nil {
		return err
	}
	return d.keep(d.create(d.id, append(public, attribute{f.public, append([]byte(f.publicPrefix), given.Public().Bytes()...)})))
}
