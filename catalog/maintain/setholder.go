package maintain

import (
	"context"
	"slices"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// SetHolder records who holds a key, which is named by its id or fingerprint and may be a
// service key. An empty name removes the one that it has. That takes the same quorum as any
// change of keys. If the history says so already, nothing is recorded.
func (h *Holder) SetHolder(ctx context.Context, keyRef, name string) (Outcome, error) {
	var result Outcome
	err := h.changeHistory(ctx, &result, func(book *keybook.Book) error {
		service, isService := findServiceKey(book, keyRef)
		k := service.Key
		if !isService {
			var err error
			k, err = findKey(book.Policy(), keyRef)
			if err != nil {
				return err
			}
		}
		if k.Holder == name {
			return nil
		}
		if err := checkHolder(book, name, k.ID); err != nil {
			return err
		}
		k.Holder = name
		edit := keybook.Edit{Keys: []trust.Key{k}}
		if isService {
			service.Key = k
			edit = keybook.Edit{ServiceKeys: []trust.ServiceKey{service}}
		}
		change, err := book.ProposeEdit(now(), edit)
		if err != nil {
			return err
		}
		return h.submit(ctx, book, change, h.Signers, &result)
	})
	return result, err
}

// checkHolder refuses a name that is malformed, or that is the id of another key than ownID.
func checkHolder(book *keybook.Book, name, ownID string) error {
	if name == "" || name == ownID {
		return trust.CheckHolder(name)
	}
	if slices.ContainsFunc(book.AllKeys(), func(k trust.Key) bool { return k.ID == name }) {
		return fault.New(fault.Usage, "bad-holder", "%q cannot be a holder's name: it is the id of another key", name).
			WithHint("give the name of a person, a team or a machine")
	}
	return trust.CheckHolder(name)
}
