package keyrun

import (
	"context"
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
