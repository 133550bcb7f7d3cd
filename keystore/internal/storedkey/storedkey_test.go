package storedkey

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

func newKey(t *testing.T, alg key.Algorithm) (k *key.PrivateKey, pem string) {
	t.Helper()
	k, err := key.Generate(alg)
	if err != nil {
		t.Fatal(err)
	}
	data, err := k.MarshalPEM()
	if err != nil {
		t.Fatal(err)
	}
	return k, string(data)
}

func TestEveryFormIsRead(t *testing.T) {
	for _, alg := range []key.Algorithm{key.Ed25519, key.MLDSA44, key.MLDSA65, key.MLDSA87} {
		k, pem := newKey(t, alg)
		written, err := Marshal(k)
		if err != nil {
			t.Fatal(err)
		}
		if string(written) != fmt.Sprintf(`{"format":"keyturn-stored-key-v1","private_key":%q}`, pem) {
			t.Errorf("%s: the stored form has changed", alg)
		}
		for form, data := range map[string]string{
			"as written":     string(written),
			"without format": fmt.Sprintf(`{"private_key":%q}`, pem),
			"with a note":    fmt.Sprintf(`{"private_key":%q,"note":"x"}`, pem),
			"bare PEM":       pem,
			"with CRLF":      strings.ReplaceAll(pem, "\n", "\r\n"),
		} {
			got, err := Parse([]byte(data), "secret/release")
			if err != nil || !got.Public().Equal(k.Public()) {
				t.Errorf("%s, %s: not the same key: %v", alg, form, err)
			}
		}
	}
}

func TestRefusalsNameThePlaceAndQuoteNoSecret(t *testing.T) {
	_, pem := newKey(t, key.Ed25519)
	body := strings.Split(pem, "\n")[1]
	withFormat := func(format string) string { return fmt.Sprintf(`{"format":%q,"private_key":%q}`, format, pem) }
	for name, c := range map[string]struct{ data, code string }{
		"empty":          {"", "wrong-key"},
		"a password":     {body, "wrong-key"},
		"another member": {fmt.Sprintf(`{"key":%q}`, pem), "wrong-key"},
		"cut short":      {pem[:len(pem)-20], "wrong-key"},
		"another format": {withFormat("other"), "wrong-key"},
		"a later format": {withFormat("keyturn-stored-key-v2"), "newer-format"},
	} {
		_, err := Parse([]byte(c.data), "secret/release")
		failure, ok := errors.AsType[*fault.Error](err)
		if !ok || failure.Code != c.code || failure.Kind != fault.Signing {
			t.Errorf("%s: got %#v, want a signing failure with the code %s", name, err, c.code)
			continue
		}
		said := failure.Error() + failure.Hint
		if !strings.Contains(said, "secret/release") || strings.Contains(said, body[len(body)-16:]) {
			t.Errorf("%s: the error lacks the place or quotes the key: %s", name, said)
		}
	}
}

// A recorder is an importer that keeps the last key, and fails with err if that is set.
type recorder struct {
	key *key.PrivateKey
	err error
}

func (r *recorder) Import(_ context.Context, uri, name string, k *key.PrivateKey) (string, error) {
	r.key = k
	return uri + "/" + name, r.err
}

func TestCreate(t *testing.T) {
	var backend recorder
	location, public, err := Create(t.Context(), &backend, "place", "release", key.MLDSA44)
	if err != nil || location != "place/release" {
		t.Fatalf("got %q, %v", location, err)
	}
	if public.Algorithm() != key.MLDSA44 || !public.Equal(backend.key.Public()) {
		t.Error("the key that was stored is not the one that was returned")
	}

	denied := recorder{err: errors.New("denied")}
	location, public, err = Create(t.Context(), &denied, "place", "release", key.Ed25519)
	if !errors.Is(err, denied.err) || location != "" || public != nil {
		t.Errorf("a failed import gave %q, %v", location, err)
	}

	var unused recorder
	if _, _, err := Create(t.Context(), &unused, "place", "release", "RSA"); err == nil || unused.key != nil {
		t.Errorf("an unknown algorithm reached the backend: %v", err)
	}
}
