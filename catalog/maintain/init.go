package maintain

import (
	"context"
	"time"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// InitOptions are the choices for [Holder.Init].
type InitOptions struct {
	// Name is the name of a new catalog, which signatures are bound to. The default
	// comes from the folder's name.
	Name string

	// Expires is when the history needs renewing. Zero means never.
	Expires time.Time

	// FirstKey gives the key that will approve changes. It is not asked if ATOMS.yml
	// already lists such a key, unless AlwaysAddKey is set.
	FirstKey     KeySource
	AlwaysAddKey bool

	Algorithm  key.Algorithm // to ask FirstKey for; empty means the default
	KeyExpires time.Time     // zero means never
	Holder     string        // who holds the first key; see [trust.Key.Holder]

	// Roots give keys in the role root. With any, the key-history rule becomes one root, so
	// the first key signs content and cannot change the history.
	Roots []KeySource

	// Spare, unless nil, gives one more key that can approve changes: a root, if there are any.
	Spare KeySource
}

// Init starts the key history, and writes an ATOMS.yml if the folder has none. The
// record's digest is the pin, also while it waits for the holders of keys that an
// existing ATOMS.yml lists. An entry there that has only a fingerprint gets its public key,
// if the holder has that key.
func (h *Holder) Init(ctx context.Context, opts InitOptions) (Outcome, error) {
	ring := keyring(h.Signers)
	book, change, err := keybook.Init(ctx, h.Root, keybook.InitOptions{
		Name:     opts.Name,
		Expires:  opts.Expires,
		Now:      now(),
		Complete: ring.completeAll,
		FirstKey: func(book *keybook.Book, policy *trust.Policy) (trust.Key, error) {
			if !opts.AlwaysAddKey && len(policy.Approvers()) > 0 {
				return trust.Key{}, nil
			}
			first, err := h.obtainFirstKey(ctx, book, opts)
			if err != nil {
				return trust.Key{}, err
			}
			ring = ring.with(first.Signer)
			return firstEntry(book.Policy(), first, opts), nil
		},
		MoreKeys:    func(book *keybook.Book) ([]trust.Key, error) { return h.obtainGuardians(ctx, book, opts, &ring) },
		HistoryRule: opts.historyRule(),
		Keys: func(ctx context.Context, k trust.Key) (key.Signer, error) {
			return ring.unlocked(ctx, k) // the keyring as FirstKey has left it
		},
		Unfinished: func(book *keybook.Book) bool { return wasStartedWith(ctx, book, opts.FirstKey) },
	})
	if err != nil {
		return Outcome{}, err
	}
	if err := checkRootsInCharge(change.Review, opts); err != nil {
		return Outcome{}, err
	}
	h.warn(book.Warnings()...)
	return Outcome{Record: change.Review}, nil
}

func (h *Holder) obtainFirstKey(ctx context.Context, book *keybook.Book, opts InitOptions) (NewKey, error) {
	if err := checkHolder(book, opts.Holder, ""); err != nil {
		return NewKey{}, err
	}
	request, err := newKeyRequest(book, opts.Algorithm)
	if err != nil {
		return NewKey{}, err
	}
	first, err := opts.FirstKey.obtain(ctx, request)
	if err != nil {
		return NewKey{}, err
	}
	return first, h.checkAlgorithm(book, first)
}

// firstEntry returns the key's entry, or the zero Key if the manifest lists it already.
func firstEntry(policy *trust.Policy, first NewKey, opts InitOptions) trust.Key {
	if _, listed := policy.Key(first.Signer.Public().Fingerprint().String()); listed {
		return trust.Key{}
	}
	role := policy.Rules().ForHistory().Needs()[0].Role
	if len(opts.Roots) > 0 {
		role = trust.Maintainer
	}
	entry := first.entry(role, opts.KeyExpires)
	entry.Holder = opts.Holder
	return entry
}

// wasStartedWith reports whether the source still has the key of an earlier Init of
// this catalog, which therefore did not end.
func wasStartedWith(ctx context.Context, book *keybook.Book, source KeySource) bool {
	request, err := newKeyRequest(book, "")
	if err != nil {
		return false
	}
	request.MayCreate = false
	earlier, err := source.obtain(ctx, request)
	if err != nil || earlier.Signer == nil {
		return false
	}
	_, listed := book.Policy().Key(earlier.Signer.Public().Fingerprint().String())
	return listed
}
