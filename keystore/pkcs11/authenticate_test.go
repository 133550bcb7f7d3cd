//go:build (linux || darwin) && (amd64 || arm64) && !nopkcs11

package pkcs11

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/keyturn/keyturn/internal/testing/testhsm"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore/internal/backendtest"
)

// withAlwaysAuthenticateKey returns a token with such a key, the key's location, and a
// backend that has not yet met the token.
func withAlwaysAuthenticateKey(t *testing.T) (*smallToken, *Backend, string) {
	token, maker, place := newSmallToken(t)
	token.alwaysAuthenticate = true
	location := makeKey(t, maker, place, "k")
	check(t, maker.Close())
	token.logins.Store(0)
	token.signatureLogins.Store(0)
	t.Setenv("KEYTURN_PKCS11_PIN", "")
	return token, sibling(t, maker), location
}

func TestThePINIsAskedForOnceAndSentAtEachSignature(t *testing.T) {
	token, b, location := withAlwaysAuthenticateKey(t)
	token.limit.Store(1)
	var prompts atomic.Int32
	b.askPIN = func(context.Context, string) ([]byte, error) {
		prompts.Add(1)
		return []byte(testhsm.PIN), nil
	}
	signer := openKey(t, b, location)
	checkSignsInBulk(t, signer)
	checkCount(t, "prompts", &prompts, 1)
	checkCount(t, "logins for a signature", &token.signatureLogins, bulk)

	check(t, b.Close())
	backendtest.Fails(t, signAndVerify(t.Context(), signer), "backend-failed")
	checkCount(t, "prompts", &prompts, 1)
	if len(tokenBehind(signer).guard.pins.bySource) != 0 {
		t.Error("a PIN is kept after Close")
	}
}

func TestAttachingAKeyThatNeedsThePINAtEachSignature(t *testing.T) {
	token, b, location := withAlwaysAuthenticateKey(t)
	_, _, err := b.Attach(t.Context(), location+"&pin-value="+testhsm.PIN)
	check(t, err)
	checkCount(t, "logins for a signature", &token.signatureLogins, 1)
}

func TestAPINFileIsReadOnce(t *testing.T) {
	_, b, location := withAlwaysAuthenticateKey(t)
	file := filepath.Join(t.TempDir(), "pin")
	check(t, os.WriteFile(file, []byte(testhsm.PIN), 0o600))
	signer := openKey(t, b, location+"&pin-source="+file)
	check(t, os.Remove(file)) // as a pipe is used up
	checkSignsInBulk(t, signer)
}

func TestNoPINIsKeptForAnOrdinaryKey(t *testing.T) {
	token, b, place := newSmallToken(t)
	signer := openKey(t, b, makeKey(t, b, place, "k"))
	checkSignsInBulk(t, signer)
	checkCount(t, "logins for a signature", &token.signatureLogins, 0)
	if len(tokenBehind(signer).guard.pins.bySource) != 0 {
		t.Error("a PIN is kept")
	}
}

func checkBulkMeetsOneWrongPIN(t *testing.T, token *smallToken, failures []error) {
	t.Helper()
	if len(failures) != bulk {
		t.Errorf("%d of %d signatures failed", len(failures), bulk)
	}
	for _, err := range failures {
		backendtest.Fails(t, err, "wrong-pin", "mistyped")
	}
	checkCount(t, "logins for a signature", &token.signatureLogins, 1)
}

func TestAWrongPINForASignatureIsSentOnce(t *testing.T) {
	token, b, location := withAlwaysAuthenticateKey(t)
	right := openKey(t, sibling(t, b), location+"&pin-value="+testhsm.PIN)
	wrong := openKey(t, b, location+"&pin-value=mistyped") // the token is logged in already
	checkBulkMeetsOneWrongPIN(t, token, signInBulk(t.Context(), wrong))

	// The signature that was begun spoils neither a session nor the login of another signer.
	checkSignsInBulk(t, right)
	checkCount(t, "logins", &token.logins, 1)
}

func TestAKeypadTakesThePINAtEachSignature(t *testing.T) {
	token, b, location := withAlwaysAuthenticateKey(t)
	token.keypad = true
	signer := openKey(t, b, location)
	checkSignsInBulk(t, signer)
	checkCount(t, "logins for a signature", &token.signatureLogins, bulk)

	token.signatureLogins.Store(0)
	token.wrongOnKeypad.Store(true)
	checkBulkMeetsOneWrongPIN(t, token, signInBulk(t.Context(), signer))
}

func TestASignatureWithoutAPINIsDenied(t *testing.T) {
	token, b, location := withAlwaysAuthenticateKey(t)
	openKey(t, sibling(t, b), location+"&pin-value="+testhsm.PIN)
	backendtest.Fails(t, signAndVerify(t.Context(), openKey(t, b, location)), "backend-denied")
	checkCount(t, "logins for a signature", &token.signatureLogins, 0)
}

func TestThoseWhoWaitForATurnFailWithOneThatHangs(t *testing.T) {
	token, b, location := withAlwaysAuthenticateKey(t)
	signer := openKey(t, b, location+"&pin-value="+testhsm.PIN)
	release := make(chan struct{})
	defer close(release)
	var begun atomic.Int32
	token.beforeSign = func() {
		begun.Add(1)
		<-release
	}
	t.Setenv("KEYTURN_BACKEND_TIMEOUT", "300ms")
	failures := signInBulk(t.Context(), signer)
	if len(failures) != bulk || begun.Load() >= maxSessions {
		t.Errorf("%d signatures were begun, and %d failed", begun.Load(), len(failures))
	}
	for _, err := range failures {
		backendtest.Fails(t, err, "backend-timeout")
	}
}

func TestASuccessorNeedsThePINAtEachSignatureToo(t *testing.T) {
	token, b, location := withAlwaysAuthenticateKey(t)
	token.alwaysAuthenticate = false
	t.Setenv("KEYTURN_PKCS11_PIN", testhsm.PIN)
	signer := openKey(t, b, makeKey(t, b, b.Place(location), "next"))
	token.signatureLogins.Store(0)
	check(t, signAndVerify(t.Context(), signer))
	checkCount(t, "logins for a signature", &token.signatureLogins, 1)

	// SoftHSM could only store this one encrypted, and it would sign without the PIN.
	_, _, err := b.Create(t.Context(), b.Place(location), "pq", key.MLDSA65)
	backendtest.Fails(t, err, "unsupported-algorithm")
}

// ignoresAlwaysAuthenticate accepts the attribute in a template, and drops it.
type ignoresAlwaysAuthenticate struct{ module }

func (m ignoresAlwaysAuthenticate) generatePair(
	s sessionID, mech mechanism, public, private []attribute,
) (handle, handle, error) {
	private = slices.DeleteFunc(private, func(a attribute) bool { return a.typ == ckaAlwaysAuthenticate })
	return m.module.generatePair(s, mech, public, private)
}

func TestAKeyThatWasMadeWithoutTheAttributeIsRemoved(t *testing.T) {
	b, place := wrapping(t, func(m module) module { return ignoresAlwaysAuthenticate{module: m} })
	_, _, err := b.Create(t.Context(), place+"&x-always-authenticate=true", "k", key.Ed25519)
	backendtest.Fails(t, err, "backend-failed")
	makeKey(t, b, place, "k")
}
