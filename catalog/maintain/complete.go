package maintain

import (
	"context"
	"slices"
	"time"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// A Completion is the result of [Holder.Complete].
type Completion struct {
	// Outcome has no Record if only ATOMS.yml was changed, or nothing was left to do.
	Outcome

	Keys []trust.Key // the entries that got their public keys

	// Unrecorded reports that ATOMS.yml has been edited by hand. The public keys were added to
	// that edit, which [Holder.Approve] has yet to record.
	Unrecorded bool
}

// Complete adds the public key to entries that have only a fingerprint, as the Atom Key
// Spec writes them. The entries are named by id or fingerprint; if none is, they are all
// those whose keys the holder has. An entry that is complete already is passed over.
//
// In a catalog with a history this is a change like any other, and needs its quorum.
func (h *Holder) Complete(ctx context.Context, keyRefs ...string) (Completion, error) {
	var result Completion
	started := now()
	err := h.changeHistory(ctx, &result.Outcome, func(book *keybook.Book) error {
		result.Unrecorded = book.Unrecorded() != nil
		entries, err := h.entriesToComplete(book.ManifestPolicy(), keyRefs)
		if err != nil || len(entries) == 0 {
			return err
		}
		if book.History == nil || result.Unrecorded {
			err = book.UpdateManifest(entries...)
		} else {
			err = h.recordEntries(ctx, book, started, entries, &result.Outcome)
		}
		if err == nil {
			result.Keys = entries
		}
		return err
	})
	return result, err
}

func (h *Holder) recordEntries(
	ctx context.Context, book *keybook.Book, at time.Time, entries []trust.Key, out *Outcome,
) error {
	change, err := book.Propose(at, entries...)
	if err != nil {
		return err
	}
	return h.submit(ctx, book, change, h.Signers, out)
}

// entriesToComplete returns the entries with their public keys. It fails if there is
// something to complete, and the holder can complete none of it.
func (h *Holder) entriesToComplete(policy *trust.Policy, keyRefs []string) ([]trust.Key, error) {
	if len(keyRefs) == 0 {
		entries := keyring(h.Signers).completeAll(policy)
		if i := slices.IndexFunc(policy.Keys(), isIncomplete); i >= 0 && len(entries) == 0 {
			return nil, cannotComplete(policy.Keys()[i])
		}
		return entries, nil
	}
	var entries []trust.Key
	for _, ref := range keyRefs {
		k, err := findKey(policy, ref)
		if err != nil {
			return nil, err
		}
		if k.Public != nil {
			continue
		}
		signer := keyring(h.Signers).find(k)
		if signer == nil {
			return nil, cannotComplete(k)
		}
		k.Public = signer.Public()
		entries = append(entries, k)
	}
	return entries, nil
}

// completeAll returns, with their public keys, the incomplete entries whose keys are at hand.
func (ring keyring) completeAll(policy *trust.Policy) []trust.Key {
	var entries []trust.Key
	for _, k := range policy.Keys() {
		if signer := ring.find(k); signer != nil && isIncomplete(k) {
			k.Public = signer.Public()
			entries = append(entries, k)
		}
	}
	return entries
}

func isIncomplete(k trust.Key) bool { return k.Public == nil && !k.Revoked }

func cannotComplete(k trust.Key) error {
	return fault.New(fault.Signing, "key-not-held", "none of your keys has the fingerprint of %s, %s", k.ID, k.Fingerprint).
		WithHint("if it is yours, adopt it with keyturn keys attach URI or keyturn keys import FILE; " +
			"a fingerprint must be the SHA-256 of the raw public key, as keyturn keys list --verbose shows it")
}
