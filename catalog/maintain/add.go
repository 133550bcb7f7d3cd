package maintain

import (
	"context"
	"time"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// AddOptions are the choices for [Holder.Add].
type AddOptions struct {
	Key       KeySource
	Role      trust.Role
	Algorithm key.Algorithm // to ask Key for; empty means the default
	Expires   time.Time     // when the key stops counting; zero means never
	Holder    string        // who holds the key; see [trust.Key.Holder]
}

// An Addition is the result of [Holder.Add].
type Addition struct {
	Outcome

	// Key is the key's entry. If the catalog had the key before, which is the error
	// "duplicate-key", it is the entry that the catalog has.
	Key trust.Key
}

// Add registers a key in a role.
func (h *Holder) Add(ctx context.Context, opts AddOptions) (Addition, error) {
	var result Addition
	started := now()
	err := h.changeHistory(ctx, &result.Outcome, func(book *keybook.Book) error {
		added, err := h.obtainKeyToAdd(ctx, book, opts)
		if err != nil {
			return err
		}
		entry := added.entry(opts.Role, opts.Expires)
		entry.Holder = opts.Holder
		result.Key = entry

		policy := book.Policy()
		if listed, ok := policy.Key(entry.Fingerprint); ok {
			result.Key = listed
			if isIncomplete(listed) {
				return fault.New(fault.Usage, "duplicate-key", "the key is listed already, as %s, by its fingerprint", listed.ID).
					WithHint("%s", keybook.CompleteHint(listed))
			}
			if listed.Role == opts.Role && !listed.Revoked && book.RecoveredKey(listed.ID) {
				return nil
			}
		}
		if err := policy.Add(entry); err != nil {
			return err
		}
		change, err := book.Propose(started, entry)
		if err != nil {
			return err
		}
		return h.submit(ctx, book, change, keyring(h.Signers).with(added.Signer), &result.Outcome)
	})
	return result, err
}

func (h *Holder) obtainKeyToAdd(ctx context.Context, book *keybook.Book, opts AddOptions) (NewKey, error) {
	if err := checkHolder(book, opts.Holder, ""); err != nil {
		return NewKey{}, err
	}
	request, err := newKeyRequest(book, opts.Algorithm)
	if err != nil {
		return NewKey{}, err
	}
	// A change that is in the way may be this very one, from a call that was cut off.
	// Its key is looked for, and no other is made.
	notReady := book.Ready()
	request.MayCreate = notReady == nil
	if request.MayCreate {
		if err := book.Unlock(ctx, keyring(h.Signers).unlocked); err != nil {
			return NewKey{}, err
		}
	}
	added, err := opts.Key.obtain(ctx, request)
	if err != nil {
		return NewKey{}, err
	}
	if added.Signer == nil {
		return NewKey{}, notReady
	}
	if err := h.checkAlgorithm(book, added); err != nil {
		return NewKey{}, err
	}
	if request.DemandsCustody && !keybook.InConformingCustody(added.Signer) {
		h.warn(keybook.CustodyRefusal("this key is").WithHint("it can approve changes of keys, and sign nothing else"))
	}
	return added, nil
}
