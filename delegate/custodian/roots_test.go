package custodian

import (
	"testing"
	"time"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/testing/servicehistory"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

func TestARevokedRootGivesOutNothing(t *testing.T) {
	root := must(key.Generate(key.Ed25519))
	h := servicehistory.New(t)
	roots := must(delegate.NewRoots(h.Pin(), h.History))
	c := must(New(Config{Dir: t.TempDir(), Root: root, SealKey: make([]byte, 32), Work: 1, Roots: roots}))
	must(c.Allow(t.Context(), app, nil))
	must(c.Session(t.Context(), app, nil)) // The history need not know the root.

	must(roots.Update(h.Add(root, trust.RequestUse).Revoke(root, trust.Lost, time.Now()).History))
	_, sessionErr := c.Session(t.Context(), app, nil)
	for _, err := range []error{sessionErr, c.Prepare(t.Context())} {
		if err == nil || fault.All(err)[0].Code != "root-revoked" || fault.All(err)[0].Kind != fault.Signing {
			t.Errorf("got %v", err)
		}
	}
}
