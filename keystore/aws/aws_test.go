package aws

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testing/fakeaws"
	"github.com/keyturn/keyturn/internal/testing/flaky"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/keystore/internal/backendtest"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func start(t *testing.T) (*fakeaws.Server, *flaky.Service, *keystore.Store) {
	fake := new(fakeaws.Server)
	server := flaky.New(t, fake)
	backendtest.Setenv(t, fakeaws.Env(server.URL, t.TempDir()))
	return fake, server, keystore.Open(t.TempDir(), keystore.Options{Backends: map[string]keystore.Backend{kmsScheme: NewKMS(), secretsScheme: NewSecrets()}})
}

func TestConformance(t *testing.T) {
	start(t)
	all := []key.Algorithm{key.Ed25519, key.MLDSA44, key.MLDSA65, key.MLDSA87}
	t.Run("kms", func(t *testing.T) {
		backendtest.Run(t, backendtest.Config{Kind: kmsScheme, Backend: NewKMS(), URI: "aws-kms:", Algorithms: all, Unnamed: true, InMemory: func(key.Algorithm) bool { return false }})
	})
	t.Run("secrets", func(t *testing.T) {
		backendtest.Run(t, backendtest.Config{Kind: secretsScheme, Backend: NewSecrets(), URI: "aws-secrets:team/keys?region=us-east-2", Algorithms: all, InMemory: func(key.Algorithm) bool { return true }})
	})
}

func TestLongMessages(t *testing.T) {
	_, _, store := start(t)
	long := bytes.Repeat([]byte("x"), maxMessage+1)
	ml := must(store.Signer(t.Context(), must(store.New(t.Context(), "ml", key.MLDSA65, "aws-kms"))))
	for _, message := range [][]byte{long, nil} {
		if !ml.Public().Verify(message, must(ml.Sign(t.Context(), message))) {
			t.Errorf("%d bytes do not verify", len(message))
		}
	}
	_, err := must(store.Signer(t.Context(), must(store.New(t.Context(), "ed", key.Ed25519, "aws-kms")))).Sign(t.Context(), long)
	backendtest.Fails(t, err, "too-large")
}

func TestAliasesAndProfiles(t *testing.T) {
	fake, _, store := start(t)
	backendtest.Setenv(t, []string{"AWS_REGION=", "AWS_DEFAULT_REGION=", "AWS_PROFILE=release"})
	if err := os.WriteFile(os.Getenv("AWS_CONFIG_FILE"), []byte("[profile release]\nregion = sa-east-1\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	location, _, err := NewKMS().Create(t.Context(), "aws-kms:", "", key.Ed25519)
	if err != nil || !strings.Contains(location, ":sa-east-1:") {
		t.Fatal(location, err)
	}
	fake.Alias("release", strings.TrimPrefix(location, "aws-kms:"))
	if e := must(store.Attach(t.Context(), "k", "aws-kms:alias/release")); e.Location != location {
		t.Errorf("the alias is recorded as %s", e.Location)
	}
	_, err = store.New(t.Context(), "again", key.Ed25519, location)
	backendtest.Fails(t, err, "bad-backend")
}

func TestFaults(t *testing.T) {
	fake, server, store := start(t)
	e, other := must(store.New(t.Context(), "k", key.Ed25519, "aws-kms:")), must(store.New(t.Context(), "other", key.Ed25519, "aws-kms:"))
	signer := must(store.Signer(t.Context(), e))
	refuse := func(status int, code string) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) { fakeaws.Refuse(w, r, status, code) }
	}
	for _, c := range []struct {
		code           string
		spoiled, calls int
		instead        http.HandlerFunc
	}{
		{"", 1, 2, refuse(500, "KMSInternalException")},
		{"", 5, 6, refuse(400, "ThrottlingException")},
		{"backend-denied", 9, 1, refuse(400, "AccessDeniedException")},
		{"backend-denied", 9, 1, refuse(400, "ExpiredTokenException")},
		{"backend-sealed", 9, 1, refuse(400, "DisabledException")},
		{"missing-key", 9, 1, refuse(400, "NotFoundException")},
		{"wrong-key", 9, 1, func(w http.ResponseWriter, r *http.Request) {
			r.Body = io.NopCloser(strings.NewReader(strings.ReplaceAll(string(must(io.ReadAll(r.Body))), e.Location[len("aws-kms:"):], other.Location[len("aws-kms:"):])))
			fake.ServeHTTP(w, r)
		}},
	} {
		server.Spoil(c.spoiled, c.instead)
		if _, err := signer.Sign(t.Context(), []byte("x")); c.code != "" {
			backendtest.Fails(t, err, c.code, fakeaws.SessionToken)
		} else if err != nil {
			t.Error(err)
		}
		if server.Calls() != c.calls {
			t.Errorf("%q took %d calls, want %d", c.code, server.Calls(), c.calls)
		}
	}

	// A lost answer makes no second key in KMS, and no clash in Secrets Manager.
	lose := func(w http.ResponseWriter, r *http.Request) {
		fake.ServeHTTP(httptest.NewRecorder(), r)
		fakeaws.Refuse(w, r, 500, "InternalFailure")
	}
	server.Spoil(1, lose)
	if _, err := store.New(t.Context(), "lost", key.Ed25519, "aws-kms:"); err == nil || server.Calls() != 1 {
		t.Errorf("%d calls, %v", server.Calls(), err)
	}
	server.Spoil(1, lose)
	must(store.New(t.Context(), "lost", key.Ed25519, "aws-secrets:keys"))

	t.Setenv("KEYTURN_BACKEND_TIMEOUT", "50ms")
	server.Spoil(9, func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(io.Discard, r.Body); <-r.Context().Done() })
	_, err := signer.Sign(t.Context(), []byte("x"))
	backendtest.Fails(t, err, "backend-timeout")
}
