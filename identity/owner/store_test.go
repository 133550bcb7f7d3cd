package identitystore

import (
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/key"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func code(err error) string {
	if err == nil {
		return ""
	}
	return fault.From(err, fault.Malformed, "other").Code
}

// rotated saves an identity with one hop, and walks it once.
func rotated(t *testing.T) (Store, *Identity) {
	t.Helper()
	s, subject := Store{t.TempDir()}, must(identity.ParseSubject(identity.User, "alice@example.com"))
	old, now := must(key.Generate(key.Ed25519)), time.Now()
	if err := s.Edit(t.Context(), subject, func(id *Identity, save func() error) error {
		id.Key = old.Public()
		if err := id.Rotate(t.Context(), old, must(key.Generate(key.Ed25519)), now, now.Add(time.Hour)); err != nil {
			return err
		}
		return save()
	}); err != nil {
		t.Fatal(err)
	}
	id := must(s.Load(subject))
	must(s.Walk(subject, old.Public(), id.values(), identity.WalkOptions{Now: now}))
	return s, id
}

func TestDamageIsNeverAnEmptyFile(t *testing.T) {
	s, id := rotated(t)
	for path, read := range map[string]func() error{
		s.path(id.Subject): func() error { _, err := s.Load(id.Subject); return err },
		s.memoryFile(id.Subject).Path: func() error {
			_, err := s.Walk(id.Subject, id.Previous(), nil, identity.WalkOptions{Now: time.Now()})
			return err
		},
	} {
		good := string(must(os.ReadFile(path)))
		for _, bad := range []string{"", "{}", good[:len(good)/2], strings.ReplaceAll(good, "alice@", "bob@"), strings.Replace(good, `-v1"`, `-v2"`, 1)} {
			if err := os.WriteFile(path, []byte(bad), 0o600); err != nil {
				t.Fatal(err)
			}
			if err := read(); err == nil || strings.Contains(bad, `-v2"`) && !strings.Contains(err.Error(), "-v2") {
				t.Errorf("%s holding %q: %v", path, bad, err)
			}
		}
	}
}

func TestConcurrentEditsAreAllKept(t *testing.T) {
	s, id := rotated(t)
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			if err := s.Edit(t.Context(), id.Subject, func(id *Identity, save func() error) error { id.TTL++; return save() }); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	if got := must(s.Load(id.Subject)).TTL; got != 8 {
		t.Errorf("%d of 8 edits were kept", got)
	}
}

func TestSecretsAreFoundAndNotKept(t *testing.T) {
	home := t.TempDir()
	config := "tsig_key_name: update\ntsig_secret_hex: " + strings.Repeat("ab", 32) + "\ntsig_dns_server: '::1'\ntsig_zone: example.test\n"
	if err := os.WriteFile(filepath.Join(home, "config.yaml"), []byte(config), 0o600); err != nil {
		t.Fatal(err)
	}
	d := must(must(ReadConfig(home)).Destination())
	if want := (Destination{Server: "[::1]:53", Zone: "example.test", ConfigHome: home}); d != want {
		t.Errorf("got %+v, want %+v", d, want)
	}
	if _, err := d.Publisher(time.Second); err != nil {
		t.Error(err)
	}
	d.ConfigHome, d.KeyName = "", "update"
	for secret, want := range map[string]string{"": "no-tsig-key", "!": "bad-tsig-key", strings.Repeat("q6ur", 11): ""} {
		t.Setenv("KEYTURN_TSIG_SECRET", secret)
		if _, err := d.Publisher(time.Second); code(err) != want {
			t.Errorf("secret %q: %v, want %q", secret, err, want)
		}
	}
}
