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

// This file is a rotation's first step: the record that replaces the key.

// readProgress learns from a policy how far an earlier call came. The reason that it
// recorded stands, and one that would hide a compromise is an error.
func (r *rotator) readProgress(policy *trust.Policy) error {
	old, err := findKey(policy, r.keyRef)
	if err != nil {
		return err
	}
	successor, _ := policy.Successor(old.ID)
	return r.noteProgress(old, successor)
}

// noteProgress is readProgress for two entries. The successor's is zero if there is none.
func (r *rotator) noteProgress(old, successor trust.Key) error {
	r.Old = old
	r.New = successor
	r.Algorithm = r.New.Algorithm
	r.Reason = r.opts.Reason
	replaced := r.New.ID != "" && r.Old.Revoked
	if replaced && r.Reason == trust.Compromised && r.Old.Reason != trust.Compromised {
		return fault.New(fault.Usage, "already-rotated",
			"key %s was already rotated to %s, and not as compromised", r.Old.ID, r.New.ID).
			WithHint("if the new key has leaked, rotate that; if the old one has, run: keyturn keys revoke %s --reason compromised",
				r.Old.Argument())
	}
	if replaced || r.Old.Reason == trust.Compromised || r.Reason == "" {
		r.Reason = cmp.Or(r.Old.Reason, trust.Retired)
	}
	if replaced {
		r.Stage = KeyReplaced
	}
	return nil
}

// replaceKey registers the new key and revokes the old one, unless that has been done.
func (r *rotator) replaceKey(ctx context.Context, book *keybook.Book) error {
	if err := r.readProgress(book.Policy()); err != nil {
		return err
	}
	if r.Stage == KeyReplaced {
		r.recallSuccessor(ctx, book)
		return book.Unrecorded()
	}
	change, err := book.Pending()
	if err != nil {
		return err
	}
	if change != nil {
		err = r.resumePending(ctx, book, change)
	} else {
		err = r.proposeReplacement(ctx, book)
	}
	if err != nil {
		return err
	}
	if err := r.readProgress(r.Record.After); err != nil {
		return err
	}
	r.Sealed = r.Record.Seals
	if r.Pending() {
		r.Stage = AwaitsApproval
	}
	return nil
}

// recallSuccessor adds the key that an earlier call obtained to the keyring, if the
// source still has it. A step that needs the key reports its absence.
func (r *rotator) recallSuccessor(ctx context.Context, book *keybook.Book) {
	request, _ := newKeyRequest(book, "") // the default algorithm is always accepted
	request.Replaces = r.Old
	request.MayCreate = false
	if earlier, _ := r.opts.NewKey.obtain(ctx, request); earlier.Signer != nil {
		r.signers = r.signers.with(earlier.Signer)
	}
}

// resumePending records the pending change if it is this rotation and is complete.
func (r *rotator) resumePending(ctx context.Context, book *keybook.Book, change *keybook.Change) error {
	r.recallSuccessor(ctx, book)
	next, _ := change.After.Successor(r.Old.ID)
	return r.resumeIfOurs(ctx, book, change, change.Key(r.Old.ID), next)
}

// resumeIfOurs takes the entries of the old key and of its successor as the change has them.
func (r *rotator) resumeIfOurs(ctx context.Context, book *keybook.Book, change *keybook.Change, old, next trust.Key) error {
	if r.signers.find(next) == nil {
		return book.Ready() // which says that another change is in the way
	}
	if old.Revoked && r.opts.Reason == trust.Compromised && old.Reason != trust.Compromised {
		return fault.New(fault.Usage, "change-pending", "a rotation of %s is pending, and not as compromised", r.Old.ID).
			WithHint("delete %s and run the same command again", PendingFile)
	}
	// Anyone may have written the pending file. One of ours already has all our
	// signatures, so none is added here, where the user would not see to what.
	if err := book.Submit(ctx, change, keybook.NoKeys); err != nil {
		return err
	}
	r.Record = change.Review
	return nil
}

func (r *rotator) proposeReplacement(ctx context.Context, book *keybook.Book) error {
	request, err := r.successorRequest(book)
	if err != nil {
		return err
	}
	if err := book.Unlock(ctx, r.approvers().unlocked); err != nil {
		return err
	}
	seals, err := r.unaskedSeals(ctx)
	if err != nil {
		return err
	}
	successor, err := r.opts.NewKey.obtain(ctx, request)
	if err != nil {
		return err
	}
	if err := r.checkSuccessor(book, successor); err != nil {
		return err
	}
	r.signers = r.signers.with(successor.Signer)

	entry := successor.entry(r.Old.Role, r.successorExpiry())
	entry.Replaces = r.Old.ID
	entry.Holder = cmp.Or(r.opts.Holder, r.Old.Holder)
	change, err := book.ProposeEdit(r.started, keybook.Edit{
		Keys:  []trust.Key{keybook.Revoked(r.Old, r.Reason, r.started), entry},
		Seals: seals,
	})
	if err != nil {
		return err
	}
	return r.holder.submit(ctx, book, change, r.approvers().with(successor.Signer), &r.Outcome)
}

// successorRequest checks that the rotation can start, and says what key it needs.
func (r *rotator) successorRequest(book *keybook.Book) (KeyRequest, error) {
	if err := book.Ready(); err != nil {
		return KeyRequest{}, err
	}
	if err := checkHolder(book, r.opts.Holder, ""); err != nil {
		return KeyRequest{}, err
	}
	if err := r.checkOldKeyHeld(); err != nil {
		return KeyRequest{}, err
	}
	algorithm := r.opts.Algorithm
	if algorithm == "" && r.Old.Algorithm == key.MLDSA87 && slices.Contains(book.Policy().Algorithms(), key.MLDSA87) {
		algorithm = key.MLDSA87
	}
	request, err := newKeyRequest(book, algorithm)
	request.Replaces = r.Old
	r.Algorithm = request.Algorithm
	return request, err
}

func (r *rotator) checkOldKeyHeld() error {
	if r.Reason != trust.Retired || r.signers.find(r.Old) != nil {
		return nil
	}
	return fault.New(fault.Signing, "key-not-held",
		"key %s is not in your keystore, so its successor would not be with its holder", r.Old.ID).
		WithHint("if it was yours, add --reason lost; if its holder has left, run: keyturn keys revoke %s --reason retired",
			r.Old.Argument())
}

func successorNotNew(listed trust.Key) error {
	return fault.New(fault.Usage, "duplicate-key", "key %s is in the catalog already, and a successor must be new", listed.ID)
}

func (r *rotator) checkSuccessor(book *keybook.Book, successor NewKey) error {
	public := successor.Signer.Public()
	policy := book.Policy()
	if err := keybook.CheckAlgorithm(policy, public.Algorithm()); err != nil {
		return err
	}
	if listed, ok := policy.Key(public.Fingerprint().String()); ok {
		return successorNotNew(listed)
	}
	if book.DemandsCustody() && !keybook.InConformingCustody(successor.Signer) {
		return keybook.CustodyRefusal("the new key "+public.ID()+" is").
			WithHint("revoke the old key, and make another with: keyturn keys new --role %s --backend URI", r.Old.Role)
	}
	return nil
}

func (r *rotator) successorExpiry() time.Time {
	const day = 24 * time.Hour
	if r.opts.Expires != nil {
		return *r.opts.Expires
	}
	if r.Old.ExpiresAt.IsZero() {
		return time.Time{}
	}
	lifetime := r.Old.ExpiresAt.Sub(r.Old.CreatedAt)
	if r.Old.CreatedAt.IsZero() || lifetime < day {
		lifetime = 365 * day
	}
	return r.started.Add(lifetime)
}
