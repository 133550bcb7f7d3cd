package keycmd

import (
	"testing"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

func TestLogShortensOnlyKeysWithTheirOwnID(t *testing.T) {
	private, err := key.Generate(key.Ed25519)
	if err != nil {
		t.Fatal(err)
	}
	public := private.Public()
	const whole = "the whole entry"
	for id, want := range map[string]string{
		public.ID():            "add key " + public.ID() + " as root",
		"key-0123456789abcdef": whole,
	} {
		entry := maintain.LogEntry{Added: []trust.Key{{ID: id, Role: trust.Root, Public: public}}}
		if got := inBrief(trust.Change{Kind: trust.KeyAdded, Subject: id, Text: whole}, entry); got != want {
			t.Errorf("%s: got %q, want %q", id, got, want)
		}
	}
}
