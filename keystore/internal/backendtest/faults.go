package backendtest

import (
	"strings"
	"testing"

	"github.com/keyturn/keyturn/fault"
)

// Setenv applies NAME=value pairs until the test ends.
func Setenv(t testing.TB, pairs []string) {
	for _, pair := range pairs {
		name, value, _ := strings.Cut(pair, "=")
		t.Setenv(name, value)
	}
}

// Fails requires err to be a backend's fault with that code and a hint, which
// shows none of the secrets.
func Fails(t testing.TB, err error, code string, secrets ...string) {
	t.Helper()
	wantKind := fault.Signing
	if code == "bad-backend" {
		wantKind = fault.Usage
	}
	errs := fault.All(err)
	if len(errs) != 1 || errs[0].Code != code || errs[0].Kind != wantKind || errs[0].Hint == "" {
		t.Errorf("got %+v, want %s", errs, code)
		return
	}
	for _, secret := range secrets {
		if strings.Contains(errs[0].Error()+errs[0].Hint, secret) {
			t.Errorf("%v shows %s", err, secret)
		}
	}
}
