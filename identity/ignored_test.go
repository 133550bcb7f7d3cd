package identity_test

import (
	"testing"
	"time"

	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/key"
)

func TestASlowClockDoesNotHideARevocationInSilence(t *testing.T) {
	k, err := key.Generate(key.Ed25519)
	if err != nil {
		t.Fatal(err)
	}
	subject, err := identity.ParseSubject(identity.User, "alice@example.com")
	if err != nil {
		t.Fatal(err)
	}
	signedAt := time.Date(2026, 6, 1, 0, 0, 0, 0, time.UTC)
	value, err := identity.SignRevocation(t.Context(), identity.Revocation{Subject: subject, Reason: identity.Compromise, Time: signedAt}, k)
	if err != nil {
		t.Fatal(err)
	}
	result, err := identity.Walk(subject, k.Public(), []string{value}, identity.WalkOptions{Now: signedAt.AddDate(0, 0, -1)})
	if err != nil || len(result.Warnings) != 1 || result.Warnings[0].Code != "dated-ahead" {
		t.Errorf("got %+v, and %v", result, err)
	}
}
