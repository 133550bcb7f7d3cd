//go:build (linux || darwin) && (amd64 || arm64) && !nopkcs11

package pkcs11

import (
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/keyturn/keyturn/internal/testing/testhsm"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore/internal/backendtest"
)

func TestCloseLogsOutAndClosesEverySession(t *testing.T) {
	token, b, place := newSmallToken(t)
	signer := openKey(t, b, makeKey(t, b, place, "k"))
	checkSignsInBulk(t, signer)
	// This session would keep the login alive, if Close only closed its own.
	bystander, err := token.module.openSession(tokenBehind(signer).info.slot)
	check(t, err)

	check(t, b.Close())
	check(t, b.Close())
	if loggedIn, err := token.loggedIn(bystander); loggedIn || err != nil {
		t.Errorf("logged in: %t, %v", loggedIn, err)
	}
	backendtest.Fails(t, signAndVerify(t.Context(), signer), "backend-failed")
	_, _, err = b.Create(t.Context(), place, "late", key.Ed25519)
	backendtest.Fails(t, err, "backend-failed")
	checkCount(t, "open sessions", &token.sessions, 0)
	checkCount(t, "logins", &token.logins, 1)
}

func TestClosingOneBackendLeavesAnotherSigning(t *testing.T) {
	token, first, place := newSmallToken(t)
	location := makeKey(t, first, place, "k")
	second := sibling(t, first)
	t.Setenv("KEYTURN_PKCS11_PIN", "") // so that it could not log in again
	signer := openKey(t, second, location)

	var wg sync.WaitGroup
	wg.Go(func() {
		if err := first.Close(); err != nil {
			t.Error(err)
		}
	})
	checkSignsInBulk(t, signer)
	wg.Wait()
	checkSignsInBulk(t, signer)
	checkCount(t, "logouts", &token.logouts, 0)

	check(t, second.Close())
	checkCount(t, "logouts", &token.logouts, 1)
	checkCount(t, "open sessions", &token.sessions, 0)
}

func TestBackendsComeAndGoAtOnce(t *testing.T) {
	token, first, place := newSmallToken(t)
	location := makeKey(t, first, place, "k")
	check(t, first.Close())
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			for range 10 {
				b := sibling(t, first)
				if _, _, err := b.Attach(t.Context(), location); err != nil {
					t.Error(err)
				}
				if err := b.Close(); err != nil {
					t.Error(err)
				}
			}
		})
	}
	wg.Wait()
	checkCount(t, "open sessions", &token.sessions, 0)
	checkCount(t, "logouts", &token.logouts, token.logins.Load())
}

func TestALoginOfOtherCodeIsLeftAlone(t *testing.T) {
	token, b, place := newSmallToken(t)
	infos, err := token.tokens()
	check(t, err)
	theirs, err := token.module.openSession(infos[0].slot)
	check(t, err)
	check(t, token.module.login(theirs, ckuUser, []byte(testhsm.PIN)))

	makeKey(t, b, place, "k")
	check(t, b.Close())
	if loggedIn, err := token.loggedIn(theirs); !loggedIn || err != nil {
		t.Errorf("logged in: %t, %v", loggedIn, err)
	}
	checkCount(t, "open sessions", &token.sessions, 0)
}

func TestALongRunningProcessLeaksNoSessions(t *testing.T) {
	token, first, place := newSmallToken(t)
	location := makeKey(t, first, place, "k")
	for range 3 * maxSessions { // none of these is closed
		check(t, signAndVerify(t.Context(), openKey(t, sibling(t, first), location)))
	}
	checkCount(t, "open sessions", &token.sessions, 1)

	// A burst fills the pool, since no signature ends before then.
	full := make(chan struct{})
	var signing atomic.Int32
	token.beforeSign = func() {
		if signing.Add(1) == maxSessions {
			close(full)
		}
		<-full
	}
	signer := openKey(t, first, location)
	checkSignsInBulk(t, signer)
	checkCount(t, "open sessions", &token.sessions, maxSessions)

	tokenBehind(signer).pool.trimTimer.Reset(0)
	await(t, "one session is left", func() bool { return token.sessions.Load() == 1 })
	checkSignsInBulk(t, signer)
	checkCount(t, "logins", &token.logins, 1)
}

func TestATokenWithFewSessionsServesBulkSigning(t *testing.T) {
	for _, limit := range []int32{1, 2} {
		t.Run(strconv.Itoa(int(limit)), func(t *testing.T) {
			token, b, place := newSmallToken(t)
			token.limit.Store(limit)
			signer := openKey(t, b, makeKey(t, b, place, "k"))
			// The first signatures hold their sessions until the token has refused one more.
			pool := tokenBehind(signer).pool
			token.beforeSign = sync.OnceFunc(func() { await(t, "the token is full", pool.full.Load) })
			checkSignsInBulk(t, signer)
			checkCount(t, "logins", &token.logins, 1)
		})
	}
}

func TestATokenWhoseSessionsOthersHave(t *testing.T) {
	token, b, place := newSmallToken(t)
	token.limit.Store(0)
	t.Setenv("KEYTURN_BACKEND_TIMEOUT", "1s")
	_, _, err := b.Create(t.Context(), place, "k", key.Ed25519)
	backendtest.Fails(t, err, "backend-throttled")

	t.Setenv("KEYTURN_BACKEND_TIMEOUT", "")
	token.limit.Store(1)
	makeKey(t, b, place, "k")
}

func TestCloseDoesNotWaitForAModuleThatHangs(t *testing.T) {
	token, b, place := newSmallToken(t)
	signer := openKey(t, b, makeKey(t, b, place, "k"))
	hanging, release := make(chan struct{}), make(chan struct{})
	token.beforeSign = func() {
		close(hanging)
		<-release
	}
	ended := make(chan error)
	go func() { ended <- signAndVerify(t.Context(), signer) }()
	<-hanging

	t.Setenv("KEYTURN_BACKEND_TIMEOUT", "100ms")
	backendtest.Fails(t, b.Close(), "backend-timeout")
	await(t, "it has logged out", func() bool { return token.sessions.Load() == 1 && token.logouts.Load() == 1 })
	close(release)
	if err := <-ended; err == nil {
		t.Error("it signed after the logout")
	}
	await(t, "the last session is closed", func() bool { return token.sessions.Load() == 0 })
}
