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

func (m *withMLDSA) create(_ sessionID, attrs []attribute) (handle, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	attrs = slices.Clone(attrs)
	for i := range attrs {
		attrs[i].value = bytes.Clone(attrs[i].value)
	}
	m.objects = append(m.objects, attrs)
	return handle(len(m.objects) - 1), nil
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

func (m *withMLDSA) generatePair(s sessionID, mech mechanism, public, private []attribute) (pub, priv handle, err error) {
	set := attribute{ckaParameterSet, valueOf(public, ckaParameterSet)}
	k, err := key.Generate(algorithmOf(set))
	if err != nil || mech != ckmMLDSAKeyPairGen {
		return 0, 0, ckrTemplateIncomplete
	}
	seed, _ := k.Seed()
	pub, _ = m.create(s, append(public, attribute{ckaValue, k.Public().Bytes()}))
	priv, _ = m.create(s, append(private, set, attribute{ckaSeed, seed}))
	return pub, priv, nil
}

func (m *withMLDSA) sign(s sessionID, mech mechanism, h handle, message []byte) ([]byte, error) {
	set, _ := m.attribute(s, h, ckaParameterSet)
	seed, _ := m.attribute(s, h, ckaSeed)
	k, err := key.NewPrivateKey(algorithmOf(attribute{ckaParameterSet, set}), seed)
	if err != nil || mech != ckmMLDSA {
		return nil, ckrMechanismInvalid
	}
	return k.Sign(context.Background(), message)
}
