package keyrun

import (
	"context"
	"runtime"
	"testing"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
)

func TestOnlyTheSameUnfinishedRequestTakesUpAKey(t *testing.T) {
	for _, name := range []string{"release", ""} {
		home := t.TempDir()
		store := keystore.Open(home, keystore.Options{
			ScryptWorkFactor: 1,
			Passphrase:       func(context.Context, string, bool) ([]byte, error) { return []byte("pw"), nil },
		})
		create := func() (keystore.Entry, error) { return store.New(t.Context(), name, key.Ed25519, "") }
		first, err := New(home, name, "request").Obtain(store, create)
		if err != nil {
			t.Fatal(err)
		}
		takesUp := func(r *Run) bool {
			entry, err := r.Obtain(store, create)
			return err == nil && entry.Public.Equal(first.Public)
		}
		rerun := New(home, name, "request")
		if !takesUp(rerun) || !rerun.Resumed {
			t.Errorf("%q: the rerun does not take up the key", name)
		}
		if takesUp(New(home, name, "another")) {
			t.Errorf("%q: another request takes up the key", name)
		}
		rerun.Finish()
		if takesUp(New(home, name, "request")) {
			t.Errorf("%q: the key of a finished run is taken up", name)
		}
	}
}

func openStore(home string) *keystore.Store {
	return keystore.Open(home, keystore.Options{
		ScryptWorkFactor: 1,
		Passphrase:       func(context.Context, string, bool) ([]byte, error) { return []byte("pw"), nil },
	})
}

// cutOff starts a run, and ends it as soon as step has returned, inside create.
func cutOff(r *Run, store *keystore.Store, step func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		_, _ = r.Obtain(store, func() (keystore.Entry, error) {
			step()
			runtime.Goexit()
			return keystore.Entry{}, nil
		})
	}()
	<-done
}

func TestARunCutOffJustAfterStoringLeavesOneKey(t *testing.T) {
	for _, name := range []string{"release", ""} {
		home := t.TempDir()
		store := openStore(home)
		create := func() (keystore.Entry, error) { return store.New(t.Context(), name, key.Ed25519, "") }
		var first keystore.Entry
		cutOff(New(home, name, "request"), store, func() { first, _ = create() })

		rerun := New(home, name, "request")
		entry, err := rerun.Obtain(store, create)
		if err != nil || !rerun.Resumed || !entry.Public.Equal(first.Public) {
			t.Errorf("%q: the rerun does not take up the key: %v", name, err)
		}
		if entries, _ := store.List(); len(entries) != 1 {
			t.Errorf("%q: there are %d keys", name, len(entries))
		}
	}
}

func TestAnUnnamedRunNeverTakesUpAnotherKey(t *testing.T) {
	home := t.TempDir()
	store := openStore(home)
	create := func() (keystore.Entry, error) { return store.New(t.Context(), "", key.Ed25519, "") }
	cutOff(New(home, "", "request"), store, func() {})
	other, err := create()
	if err != nil {
		t.Fatal(err)
	}
	entry, err := New(home, "", "request").Obtain(store, create)
	if err != nil || entry.Public.Equal(other.Public) {
		t.Errorf("the rerun did not make a key of its own: %v", err)
	}
}
