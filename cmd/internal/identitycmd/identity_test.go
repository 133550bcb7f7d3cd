package identitycmd

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/owner"
)

func code(err error) string {
	if err == nil {
		return ""
	}
	return fault.From(err, fault.Malformed, "other").Code
}

func TestSecretsAreFoundAndNotKept(t *testing.T) {
	home := t.TempDir()
	yaml := "tsig_key_name: update\ntsig_secret_hex: " + strings.Repeat("ab", 32) +
		"\ntsig_dns_server: '::1'\ntsig_zone: example.test\n"
	if err := os.WriteFile(filepath.Join(home, "config.yaml"), []byte(yaml), 0o600); err != nil {
		t.Fatal(err)
	}
	config, err := readDMPConfig(home)
	if err != nil {
		t.Fatal(err)
	}
	d, err := config.destination()
	if want := (owner.Destination{Server: "[::1]:53", Zone: "example.test", ConfigHome: home}); err != nil || d != want {
		t.Errorf("got %+v and %v, want %+v", d, err, want)
	}
	if _, err := newPublisher(d, time.Second); err != nil {
		t.Error(err)
	}
	d.ConfigHome = ""
	d.KeyName = "update"
	for secret, want := range map[string]string{"": "no-tsig-key", "!": "bad-tsig-key", strings.Repeat("q6ur", 11): ""} {
		t.Setenv("KEYTURN_TSIG_SECRET", secret)
		if _, err := newPublisher(d, time.Second); code(err) != want {
			t.Errorf("secret %q: %v, want %q", secret, err, want)
		}
	}
}

func TestEverySpellingOfAReason(t *testing.T) {
	for want, spellings := range map[identity.Reason][]string{
		identity.Compromise: {"compromise", " Compromised "},
		identity.LostKey:    {"lost_key", "lost"},
		identity.Routine:    {"routine", "retired", "rotated", "deprecated", "policy"},
		identity.Other:      {"other", "unknown"},
	} {
		for _, spelling := range append(spellings, string(want.TrustReason())) {
			if got, err := parseReason(spelling); got != want || err != nil {
				t.Errorf("%q: got %s and %v, want %s", spelling, got, err, want)
			}
		}
	}
	if _, err := parseReason("stolen"); code(err) != "bad-reason" {
		t.Errorf("an unknown word: %v", err)
	}
}
