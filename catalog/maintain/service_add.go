package maintain

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// ServiceOptions are the choices for [Holder.AddService]. It needs Uses, and Key or Retired.
// For a key that is registered already, what is left zero stays as it is.
type ServiceOptions struct {
	Key       KeySource
	Algorithm key.Algorithm // to ask Key for; empty means Ed25519, which suits every use

	// Retired, in place of Key, is a key whose private half is gone, such as the one that an
	// old ledger began with. It is registered as retired, and so need not sign the record.
	Retired *key.PublicKey

	Uses []trust.Use
	ID   string // the kid under which it signs; the default is [NewKey.ID]

	Holder      string // see [trust.Key.Holder]
	Tenant      string
	Environment string
	NotBefore   time.Time
	Expires     time.Time
}

// A ServiceAddition is the result of [Holder.AddService].
type ServiceAddition struct {
	Outcome

	// Key is the key's entry once the change is made.
	Key trust.ServiceKey
}

// AddService registers a key for ledgers, artifacts or requests, or gives a registered one
// more uses. That takes the same quorum as any change of keys. If the history says all of
// it already, nothing is recorded.
func (h *Holder) AddService(ctx context.Context, opts ServiceOptions) (ServiceAddition, error) {
	var result ServiceAddition
	if (opts.Key == nil) == (opts.Retired == nil) {
		return result, fault.New(fault.Usage, "no-key", "give either a new key or a retired one")
	}
	started := now()
	err := h.changeHistory(ctx, &result.Outcome, func(book *keybook.Book) error {
		if book.History == nil {
			return book.Ready()
		}
		if err := checkHolder(book, opts.Holder, opts.ID); err != nil {
			return err
		}
		offered, ring, err := h.obtainServiceKey(ctx, book, opts)
		if err != nil {
			return err
		}
		listed, isListed := book.History.ServiceKey(offered.Fingerprint)
		if isListed {
			if err := checkCanAmend(listed, offered, opts); err != nil {
				return err
			}
			offered = listed
		}
		result.Key = opts.applyTo(offered)
		if isListed && keybook.SameServiceKey(listed, result.Key) {
			return nil
		}
		if err := checkIDFree(book.History, result.Key); err != nil {
			return err
		}
		change, err := book.ProposeEdit(started, keybook.Edit{ServiceKeys: []trust.ServiceKey{result.Key}})
		if err != nil {
			return err
		}
		return h.submit(ctx, book, change, ring, &result.Outcome)
	})
	return result, err
}

// applyTo returns an entry with the uses, the id and the limits that are asked for.
func (opts ServiceOptions) applyTo(k trust.ServiceKey) trust.ServiceKey {
	k.Uses = slices.Compact(slices.Sorted(slices.Values(slices.Concat(k.Uses, opts.Uses))))
	k.ID = cmp.Or(opts.ID, k.ID)
	k.Holder = cmp.Or(opts.Holder, k.Holder)
	k.Tenant = cmp.Or(opts.Tenant, k.Tenant)
	k.Environment = cmp.Or(opts.Environment, k.Environment)
	k.NotBefore = cmp.Or(opts.NotBefore, k.NotBefore)
	k.ExpiresAt = cmp.Or(opts.Expires, k.ExpiresAt)
	return k
}

// obtainServiceKey returns the key's entry, as yet without uses, and the keys to sign with.
func (h *Holder) obtainServiceKey(
	ctx context.Context, book *keybook.Book, opts ServiceOptions,
) (trust.ServiceKey, keyring, error) {
	ring := keyring(h.Signers)
	if opts.Retired != nil {
		entry := trust.NewServiceKey(opts.Retired)
		entry.Key = keybook.Revoked(entry.Key, trust.Retired, now())
		return entry, ring, nil
	}
	request := serviceKeyRequest(book, cmp.Or(opts.Algorithm, key.Ed25519))
	wanted, err := standIn(request.Algorithm)
	if err != nil {
		return trust.ServiceKey{}, nil, err
	}
	wanted = opts.applyTo(wanted)

	// What is in the way may be this very key, from a call that was cut off or that gave it
	// its first use. It is looked for, and no other is made.
	obstacle := cmp.Or(book.Ready(), checkIDFree(book.History, wanted))
	request.MayCreate = obstacle == nil
	if request.MayCreate { // bad input or a wrong passphrase must leave no new key behind
		if err := checkServiceEntry(book, wanted); err != nil {
			return trust.ServiceKey{}, nil, err
		}
		if err := book.Unlock(ctx, ring.unlocked); err != nil {
			return trust.ServiceKey{}, nil, err
		}
	}
	added, err := opts.Key.obtain(ctx, request)
	if err != nil {
		return trust.ServiceKey{}, nil, err
	}
	if added.Signer == nil {
		return trust.ServiceKey{}, nil, obstacle
	}
	return added.serviceEntry(), ring.with(added.Signer), nil
}

// serviceKeyRequest describes the catalog to a source. The catalog's demands on algorithms
// and custody are for its own keys.
func serviceKeyRequest(book *keybook.Book, algorithm key.Algorithm) KeyRequest {
	return KeyRequest{Catalog: book.Policy().Name(), Pin: book.History.Pin(), Algorithm: algorithm, MayCreate: true}
}

// serviceEntry returns the key's entry as a service key, without uses or limits.
func (k NewKey) serviceEntry() trust.ServiceKey {
	entry := trust.ServiceKey{Key: k.entry(trust.Service, time.Time{})}
	entry.ID = cmp.Or(k.ID, entry.ID)
	return entry
}

// standIn returns an entry with a throwaway key, in place of one that is yet to be made.
func standIn(algorithm key.Algorithm) (trust.ServiceKey, error) {
	private, err := key.Generate(algorithm)
	if err != nil {
		return trust.ServiceKey{}, err
	}
	entry := trust.NewServiceKey(private.Public())
	entry.ID = "(new)"
	return entry, nil
}

// checkServiceEntry has the history judge an entry made by standIn, and records nothing.
func checkServiceEntry(book *keybook.Book, wanted trust.ServiceKey) error {
	_, err := book.ProposeEdit(now(), keybook.Edit{ServiceKeys: []trust.ServiceKey{wanted}})
	return err
}

func checkIDFree(history *trust.History, k trust.ServiceKey) error {
	if other, taken := history.ServiceKey(k.ID); taken && other.Fingerprint != k.Fingerprint {
		return fault.New(fault.Usage, "duplicate-key", "the id %s belongs to another service key", k.ID).
			WithHint("an id stands for one key for good; choose another with --kid")
	}
	return nil
}

// checkCanAmend refuses to treat an offered key as the listed one, if that would mislead.
func checkCanAmend(listed, offered trust.ServiceKey, opts ServiceOptions) error {
	switch {
	case listed.Fingerprint != offered.Fingerprint:
		return fault.New(fault.Usage, "duplicate-key", "key %s is half of the service key %s", offered.ID, listed.ID)
	case opts.ID != "" && opts.ID != listed.ID:
		return fault.New(fault.Usage, "duplicate-key", "the key is already registered as %s", listed.ID).
			WithHint("a key keeps its id; leave out --kid")
	case listed.Revoked && !offered.Revoked:
		return fault.New(fault.Usage, string(trust.Revoked),
			"service key %s is revoked (%s), and that is never undone", listed.ID, listed.Reason).
			WithHint("make another with: keyturn keys new NAME --use USE")
	case offered.Revoked && !listed.Revoked:
		return fault.New(fault.Usage, "duplicate-key", "service key %s is registered, and in force", listed.ID).
			WithHint("to retire it, run: keyturn keys revoke %s --reason retired", listed.Argument())
	}
	return nil
}

// findServiceKey returns the service key that has an id or a fingerprint, if there is one.
func findServiceKey(book *keybook.Book, ref string) (trust.ServiceKey, bool) {
	if book.History == nil {
		return trust.ServiceKey{}, false
	}
	return book.History.ServiceKey(ref)
}
