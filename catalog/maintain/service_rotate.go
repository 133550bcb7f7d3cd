package maintain

import (
	"cmp"
	"context"
	"slices"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// This file rotates a service key. That is one record: the catalog holds nothing that such a
// key has signed, so there is nothing to seal or to sign again.

func (r *rotator) rotateService(ctx context.Context) error {
	if r.opts.Commit {
		return fault.New(fault.Usage, "usage", "%s is a service key, which cannot sign a commit", r.keyRef).
			WithHint("leave out --commit, and commit %s yourself", HistoryFile)
	}
	r.Changelog = ""
	if r.opts.DryRun {
		return r.planService(ctx)
	}
	err := r.holder.changeHistory(ctx, &r.Outcome, func(book *keybook.Book) error { return r.replaceService(ctx, book) })
	if err != nil || r.Stage == AwaitsApproval {
		return err
	}
	if r.opts.Replaced != nil {
		r.opts.Replaced(r.Rotation)
	}
	return nil
}

func (r *rotator) planService(ctx context.Context) error {
	book, err := keybook.Load(r.holder.Root, "")
	if err != nil {
		return err
	}
	r.holder.warnAbout(book)
	old, err := r.readServiceProgress(book)
	if err != nil || r.Stage == KeyReplaced {
		return err
	}
	request, err := r.serviceSuccessorRequest(book, old)
	if err != nil {
		return err
	}
	request.MayCreate = false
	_, err = r.opts.NewKey.obtain(ctx, request)
	return err
}

// readServiceProgress is [rotator.readProgress] for a service key, whose entry it returns.
func (r *rotator) readServiceProgress(book *keybook.Book) (trust.ServiceKey, error) {
	old, found := findServiceKey(book, r.keyRef)
	if !found { // the history was replaced meanwhile
		return old, fault.New(fault.Signing, string(trust.UnknownKey), "the catalog has no service key %s", r.keyRef)
	}
	r.Uses = old.Uses
	return old, r.noteProgress(old.Key, successorAmong(book.History.ServiceKeys(), old))
}

// successorAmong returns the key that was rotated from old, or the zero Key.
func successorAmong(keys []trust.ServiceKey, old trust.ServiceKey) trust.Key {
	i := slices.IndexFunc(keys, func(k trust.ServiceKey) bool { return k.Replaces == old.ID })
	if i < 0 {
		return trust.Key{}
	}
	return keys[i].Key
}

func (r *rotator) replaceService(ctx context.Context, book *keybook.Book) error {
	old, err := r.readServiceProgress(book)
	if err != nil {
		return err
	}
	if r.Stage == KeyReplaced {
		r.Repeat = r.Recovered == 0
		if r.Repeat {
			r.warnOfRepeat()
		}
		return nil
	}
	pending, err := book.Pending()
	if err != nil {
		return err
	}
	if pending != nil {
		err = r.resumeService(ctx, book, pending, old)
	} else {
		err = r.proposeServiceReplacement(ctx, book, old)
	}
	if err != nil {
		return err
	}
	for _, k := range r.Record.ServiceKeys {
		if k.ID == old.ID {
			old = k
		}
	}
	if err := r.noteProgress(old.Key, successorAmong(r.Record.ServiceKeys, old)); err != nil {
		return err
	}
	if r.Pending() {
		r.Stage = AwaitsApproval
	}
	return nil
}

// resumeService is [rotator.resumePending] for a service key.
func (r *rotator) resumeService(ctx context.Context, book *keybook.Book, pending *keybook.Change, old trust.ServiceKey) error {
	r.recallSuccessor(ctx, book)
	return r.resumeIfOurs(ctx, book, pending, pending.Key(old.ID), successorAmong(pending.ServiceKeys, old))
}

func (r *rotator) proposeServiceReplacement(ctx context.Context, book *keybook.Book, old trust.ServiceKey) error {
	request, err := r.serviceSuccessorRequest(book, old)
	if err != nil {
		return err
	}
	if err := book.Unlock(ctx, r.approvers().unlocked); err != nil {
		return err
	}
	successor, err := r.opts.NewKey.obtain(ctx, request)
	if err != nil {
		return err
	}
	entry := r.inheriting(successor.serviceEntry(), old)
	if listed, ok := book.History.ServiceKey(entry.Fingerprint); ok {
		return successorNotNew(listed.Key)
	}
	old.Key = keybook.Revoked(old.Key, r.Reason, r.started)
	change, err := book.ProposeEdit(r.started, keybook.Edit{ServiceKeys: []trust.ServiceKey{old, entry}})
	if err != nil {
		return err
	}
	return r.holder.submit(ctx, book, change, r.approvers().with(successor.Signer), &r.Outcome)
}

// inheriting returns the successor's entry with the old key's uses and scope.
func (r *rotator) inheriting(successor, old trust.ServiceKey) trust.ServiceKey {
	entry := old
	entry.Key = successor.Key
	entry.Replaces = old.ID
	entry.Holder = cmp.Or(r.opts.Holder, old.Holder)
	entry.ExpiresAt = r.successorExpiry()
	return entry
}

// serviceSuccessorRequest checks that the rotation can start, and says what key it needs.
func (r *rotator) serviceSuccessorRequest(book *keybook.Book, old trust.ServiceKey) (KeyRequest, error) {
	if err := book.Ready(); err != nil {
		return KeyRequest{}, err
	}
	if err := checkHolder(book, r.opts.Holder, ""); err != nil {
		return KeyRequest{}, err
	}
	if !old.Revoked {
		if err := r.checkOldKeyHeld(); err != nil {
			return KeyRequest{}, err
		}
	}
	r.Algorithm = cmp.Or(r.opts.Algorithm, old.Algorithm)
	wanted, err := standIn(r.Algorithm)
	if err != nil {
		return KeyRequest{}, err
	}
	request := serviceKeyRequest(book, r.Algorithm)
	request.Replaces = old.Key
	return request, checkServiceEntry(book, r.inheriting(wanted, old))
}
