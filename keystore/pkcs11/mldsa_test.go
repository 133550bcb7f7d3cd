//go:build (linux || darwin) && (amd64 || arm64) && !nopkcs11

package pkcs11

import (
	"bytes"
	"context"
	"slices"
	"sync"

	"github.com/keyturn/keyturn/key"
)

// withMLDSA is a fake of a token with the ML-DSA of PKCS#11 3.2, which SoftHSM
// lacks. It keeps its objects itself, and leaves sessions and logins to the module.
type withMLDSA struct {
	module
	mu      sync.Mutex
	objects [][]attribute
}

func valueOf(attrs []attribute, typ attrType) []byte {
	if i := slices.IndexFunc(attrs, func(a attribute) bool { return a.typ == typ }); i >= 0 {
		return attrs[i].value
	}
	return nil
}

func (*withMLDSA) mechanisms(slotID) ([]mechanism, error) {
	return []mechanism{ckmMLDSAKeyPairGen, ckmMLDSA}, nil
}

// create refuses a key whose template lacks an attribute, or contradicts itself.
func (m *withMLDSA) create(_ sessionID, attrs []attribute) (handle, error) {
	isPrivate := attribute{ckaClass, valueOf(attrs, ckaClass)}.isNumber(ckoPrivateKey)
	required := []attrType{ckaClass, ckaKeyType, ckaToken, ckaParameterSet, ckaValue}
	if isPrivate {
		required = append(required, ckaSeed, ckaSign, ckaSensitive)
	}
	for _, typ := range required {
		if valueOf(attrs, typ) == nil {
			return 0, ckrTemplateIncomplete
		}
	}
	if isPrivate && !seedMatchesValue(attrs) {
		return 0, ckrTemplateInconsistent
	}
	return m.store(attrs), nil
}

func seedMatchesValue(attrs []attribute) bool {
	alg := algorithmOf(attribute{ckaParameterSet, valueOf(attrs, ckaParameterSet)})
	fromSeed, err := key.NewPrivateKey(alg, valueOf(attrs, ckaSeed))
	if err != nil {
		return false
	}
	fromValue, err := key.NewExpandedPrivateKey(alg, valueOf(attrs, ckaValue))
	return err == nil && fromValue.Public().Equal(fromSeed.Public())
}

func (m *withMLDSA) store(attrs []attribute) handle {
	m.mu.Lock()
	defer m.mu.Unlock()
	attrs = slices.Clone(attrs)
	for i := range attrs {
		attrs[i].value = bytes.Clone(attrs[i].value)
	}
	m.objects = append(m.objects, attrs)
	return handle(len(m.objects) - 1)
}

func (m *withMLDSA) find(_ sessionID, want []attribute) (found []handle, _ error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for h, has := range m.objects {
		if !slices.ContainsFunc(want, func(a attribute) bool { return !bytes.Equal(a.value, valueOf(has, a.typ)) }) {
			found = append(found, handle(h))
		}
	}
	return found, nil
}

func (m *withMLDSA) attribute(_ sessionID, h handle, typ attrType) ([]byte, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return valueOf(m.objects[h], typ), nil
}

func (m *withMLDSA) generatePair(_ sessionID, mech mechanism, public, private []attribute) (pub, priv handle, err error) {
	set := attribute{ckaParameterSet, valueOf(public, ckaParameterSet)}
	k, err := key.Generate(algorithmOf(set))
	if err != nil || mech != ckmMLDSAKeyPairGen {
		return 0, 0, ckrTemplateIncomplete
	}
	seed, _ := k.Seed()
	pub = m.store(append(public, attribute{ckaValue, k.Public().Bytes()}))
	priv = m.store(append(private, set, attribute{ckaSeed, seed}))
	return pub, priv, nil
}

func (m *withMLDSA) sign(s sessionID, mech mechanism, h handle, message []byte, _ func() error) ([]byte, error) {
	set, _ := m.attribute(s, h, ckaParameterSet)
	seed, _ := m.attribute(s, h, ckaSeed)
	k, err := key.NewPrivateKey(algorithmOf(attribute{ckaParameterSet, set}), seed)
	if err != nil || mech != ckmMLDSA {
		return nil, ckrMechanismInvalid
	}
	return k.Sign(context.Background(), message)
}
