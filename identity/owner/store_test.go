package owner_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/follow"
	"github.com/keyturn/keyturn/identity/owner"
)

func TestDamageIsNeverAnEmptyFile(t *testing.T) {
	old := newKey()
	store, id := started(t, old)
	records := must(id.Rotate(t.Context(), rotation(old, newKey()))).Records
	id.Close()
	memories := follow.Store{Home: store.Home}
	must(memories.Walk(alice, old.Public(), values(records), identity.WalkOptions{Now: time.Now()}))

	for pattern, read := range map[string]func() error{
		"identities/*/identity.json": func() error {
			_, err := store.Open(t.Context(), alice)
			return err
		},
		"successions/*.json": func() error {
			_, err := memories.Walk(alice, old.Public(), nil, identity.WalkOptions{Now: time.Now()})
			return err
		},
	} {
		path := must(filepath.Glob(filepath.Join(store.Home, pattern)))[0]
		good := string(must(os.ReadFile(path)))
		newer := strings.Replace(good, `-v1"`, `-v2"`, 1)
		for _, bad := range []string{"", "{}", good[:len(good)/2], strings.ReplaceAll(good, "alice@", "bob@"), newer} {
			if err := os.WriteFile(path, []byte(bad), 0o600); err != nil {
				t.Fatal(err)
			}
			if err := read(); err == nil || bad == newer && !strings.Contains(err.Error(), "-v2") {
				t.Errorf("%s holding %q: %v", path, bad, err)
			}
		}
	}
}

func TestConcurrentEditsAreAllKept(t *testing.T) {
	store, id := started(t, newKey())
	id.Close()
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			id := must(store.Open(t.Context(), alice))
			defer id.Close()
			id.Settings.TTL++
			must(id.Republish(t.Context()))
		})
	}
	wg.Wait()
	if got := open(t, store).Settings.TTL; got != 8 {
		t.Errorf("%d of 8 edits were kept", got)
	}
}

func TestAHomeListsItsIdentitiesAndGivesTheirRecords(t *testing.T) {
	store, id := started(t, newKey())
	path := must(filepath.Glob(filepath.Join(store.Home, "identities/*/identity.json")))[0]
	if err := os.CopyFS(filepath.Dir(path)+".bak", os.DirFS(filepath.Dir(path))); err != nil {
		t.Fatal(err)
	}
	if got := must(store.Subjects()); !slices.Equal(got, []identity.Subject{alice}) {
		t.Errorf("the subjects are %v", got)
	}
	want := values(must(id.Republish(t.Context())).Records)
	if got := must(owner.ParseRecords(must(os.ReadFile(path)))); len(got) != 1 || !slices.Equal(got, want) {
		t.Errorf("got the records %q, want %q", got, want)
	}
}

func TestMisuseIsAnError(t *testing.T) {
	_, err := owner.Store{}.Open(t.Context(), alice)
	wantCode(t, err, "no-home")
	store := owner.Store{Home: t.TempDir()}
	_, err = store.Open(t.Context(), identity.Subject{})
	wantCode(t, err, "bad-subject")

	id := open(t, store)
	_, err = id.Republish(t.Context())
	wantCode(t, err, "unknown-identity")
	_, err = id.Init(t.Context(), owner.InitOptions{})
	wantCode(t, err, "no-key")
	_, err = id.Rotate(t.Context(), owner.RotateOptions{})
	wantCode(t, err, "no-key")
	id.Close()
	_, err = id.Init(t.Context(), owner.InitOptions{Keys: identity.Keys{Signer: newKey()}})
	wantCode(t, err, "closed")
}
