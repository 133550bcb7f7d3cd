//go:build (linux || darwin) && (amd64 || arm64) && !nopkcs11

package pkcs11

import (
	"context"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore/internal/backendtest"
)

// A clumsyToken is SoftHSM with the faults that a test gives it. A nil function changes nothing.
type clumsyToken struct {
	module
	afterGenerate    func(s sessionID) error
	signFails        bool
	insteadOfDestroy func(s sessionID, h handle) error
}

func (m *clumsyToken) generatePair(s sessionID, mech mechanism, public, private []attribute) (handle, handle, error) {
	pub, priv, err := m.module.generatePair(s, mech, public, private)
	if err == nil && m.afterGenerate != nil {
		err = m.afterGenerate(s)
	}
	return pub, priv, err
}

func (m *clumsyToken) sign(s sessionID, mech mechanism, k handle, message []byte, auth func() error) ([]byte, error) {
	if m.signFails {
		return nil, ckrKeyNotPermitted
	}
	return m.module.sign(s, mech, k, message, auth)
}

func (m *clumsyToken) destroy(s sessionID, h handle) error {
	if m.insteadOfDestroy != nil {
		return m.insteadOfDestroy(s, h)
	}
	return m.module.destroy(s, h)
}

func newClumsyToken(t *testing.T) (*clumsyToken, *Backend, string) {
	token := new(clumsyToken)
	b, place := wrapping(t, func(m module) module {
		token.module = m
		return token
	})
	return token, b, place
}

func saysLeft(err error) bool {
	return strings.Contains(fault.All(err)[0].Hint, `objects labelled "k" may be left`)
}

func TestAFailureSaysWhetherObjectsAreLeft(t *testing.T) {
	for _, c := range []struct {
		name  string
		spoil func(*clumsyToken)
		code  string
		left  bool
	}{
		{"the key cannot sign", func(m *clumsyToken) { m.signFails = true }, "backend-denied", false},
		{"deleting claims success", func(m *clumsyToken) {
			m.signFails = true
			m.insteadOfDestroy = func(sessionID, handle) error { return nil }
		}, "backend-denied", true},
		{"a failed call made the key", func(m *clumsyToken) {
			m.afterGenerate = func(sessionID) error { return ckrDeviceError }
		}, "backend-failed", true},
		{"a logout hides the private object", func(m *clumsyToken) {
			m.afterGenerate = m.logout
		}, "backend-denied", true},
	} {
		t.Run(c.name, func(t *testing.T) {
			token, b, place := newClumsyToken(t)
			c.spoil(token)
			_, _, err := b.Create(t.Context(), place, "k", key.Ed25519)
			backendtest.Fails(t, err, c.code)
			if saysLeft(err) != c.left {
				t.Errorf("the hint is: %s", fault.All(err)[0].Hint)
			}

			*token = clumsyToken{module: token.module}
			_, _, err = b.Create(t.Context(), place, "k", key.Ed25519)
			if c.left {
				backendtest.Fails(t, err, "key-exists")
				return
			}
			check(t, err)
		})
	}
}

func TestAKeyThatNobodyWaitsForIsRemoved(t *testing.T) {
	token, b, place := newClumsyToken(t)
	ctx, giveUp := context.WithCancel(t.Context())
	release := make(chan struct{})
	token.afterGenerate = func(sessionID) error {
		giveUp()
		<-release
		return nil
	}
	destroyed := make(chan error, 2)
	token.insteadOfDestroy = func(s sessionID, h handle) error {
		err := token.module.destroy(s, h)
		destroyed <- err
		return err
	}
	_, _, err := b.Create(ctx, place, "k", key.Ed25519)
	backendtest.Fails(t, err, "backend-failed")
	if !saysLeft(err) {
		t.Errorf("the hint is: %s", fault.All(err)[0].Hint)
	}
	close(release)
	await(t, "both objects are deleted", func() bool { return len(destroyed) == 2 })
	_, _, err = b.Attach(t.Context(), "pkcs11:object=k")
	backendtest.Fails(t, err, "missing-key")
}

func TestImportingMLDSASendsTheWholeTemplate(t *testing.T) {
	b, place := wrapping(t, func(m module) module { return &withMLDSA{module: m} })
	for _, alg := range parameterSets {
		k, err := key.Generate(alg)
		check(t, err)
		location, err := b.Import(t.Context(), place, string(alg), k)
		check(t, err)
		signer := openKey(t, b, location)
		check(t, signAndVerify(t.Context(), signer))
		if !signer.Public().Equal(k.Public()) || b.Custody(location).InMemory {
			t.Errorf("%s became %s at %s", k.Public().ID(), signer.Public().ID(), location)
		}
	}
}
