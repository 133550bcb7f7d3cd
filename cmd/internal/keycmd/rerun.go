package keycmd

import (
	"context"
	"time"

	"github.com/keyturn/keyturn/cmd/internal/keyrun"
	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/keybook"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/trust"
)

// A keyRequest is what keys new, import or attach asks for.
type keyRequest struct {
	ref     string   // the key's name or fingerprint, if known beforehand
	details []string // whatever else decides which key it is
	role    string
	expires time.Time
}

// storeNewKey is storeKey for a key that is not yet in the keystore. If the same
// command was cut off after storing it, that key is taken up.
func (a *Group) storeNewKey(ctx context.Context, request keyRequest, out *keyResult,
	create func(*keystore.Store, *keybook.Book) (keystore.Entry, error),
) error {
	if a.Settings.Unread != nil {
		return a.Settings.Unread
	}
	home, err := settings.Home()
	if err != nil {
		return err
	}
	run := keyrun.New(home, request.ref, request.details...)
	registered := false
	obtain := func(store *keystore.Store, b *keybook.Book) (keystore.Entry, error) {
		entry, err := run.Obtain(store, func() (keystore.Entry, error) { return create(store, b) })
		if err == nil && run.Resumed {
			a.Note("Finishing the earlier run, which stored the key %s.", entry.Name)
			registered = hasRole(b, entry, request.role)
		}
		return entry, err
	}
	err = a.storeKey(ctx, request.role, request.expires, out, obtain)
	if err != nil && registered && fault.From(err, fault.Usage, "").Code == "duplicate-key" {
		a.Say("It is already registered as %s.", request.role)
		err = nil
	}
	if err == nil {
		run.Finish()
	}
	return err
}

// hasRole reports whether the catalog, if there is one, holds the key in that role.
func hasRole(b *keybook.Book, entry keystore.Entry, roleName string) bool {
	role, err := trust.ParseRole(roleName)
	if b == nil || err != nil {
		return false
	}
	k, listed := b.Policy().Key(entry.Public.Fingerprint().String())
	return listed && k.Role == role
}
