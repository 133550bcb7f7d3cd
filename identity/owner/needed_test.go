package owner_test

import (
	"testing"

	"github.com/keyturn/keyturn/identity"
)

func TestAKeyIsNeededWhileItIsCurrentOrCanRenewAHop(t *testing.T) {
	first, second, third, stranger := newKey(), newKey(), newKey(), newKey()
	store, id := started(t, first)
	id.Close() // the check takes the same lock
	wantCode(t, store.CheckKeyUnneeded(t.Context(), first.Public()), "key-needed")
	if err := store.CheckKeyUnneeded(t.Context(), stranger.Public()); err != nil {
		t.Errorf("a key of no identity: %v", err)
	}

	id = open(t, store)
	must(id.Rotate(t.Context(), rotation(first, second)))
	id.Close()
	wantCode(t, store.CheckKeyUnneeded(t.Context(), first.Public()), "key-needed")
	wantCode(t, store.CheckKeyUnneeded(t.Context(), second.Public()), "key-needed")

	// No walk leads through a revoked key, so the hops on both sides of it need no renewing.
	id = open(t, store)
	emergency := rotation(second, third)
	emergency.Reason = identity.Compromise
	must(id.Rotate(t.Context(), emergency))
	id.Close()
	wantCode(t, store.CheckKeyUnneeded(t.Context(), third.Public()), "key-needed")
	if err := store.CheckKeyUnneeded(t.Context(), first.Public()); err != nil {
		t.Errorf("the key before the revoked one: %v", err)
	}
	if err := store.CheckKeyUnneeded(t.Context(), second.Public()); err != nil {
		t.Errorf("the revoked key: %v", err)
	}
}
