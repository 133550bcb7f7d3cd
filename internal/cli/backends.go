package cli

import (
	"context"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/keystore"
)

// retire has a stolen key's backend refuse it, once its successor is in place.
func (a *app) retire(ctx context.Context, entry keystore.Entry) {
	retired, err := a.store.Retire(ctx, entry)
	if err != nil {
		e := fault.From(err, fault.Signing, "backend-failed")
		a.alert(fault.New(fault.Signing, "not-retired", "the backend still signs with the old key %s: %w", entry.Name, e).WithHint("%s", e.Hint))
	} else if retired {
		a.note("The backend no longer signs with the old key %s.", entry.Name)
	}
}
