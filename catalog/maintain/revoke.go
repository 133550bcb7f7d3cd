package maintain

import (
	"context"
	"time"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// RevokeOptions are the choices for [Holder.Revoke].
type RevokeOptions struct {
	Reason trust.Reason // required
}

// A Revocation is the result of [Holder.Revoke].
type Revocation struct {
	Outcome

	// Key is the key's entry as it was before the call.
	Key trust.Key

	// Stranded lists what lies under the catalog and lacks its quorum without the key.
	Stranded []Stranded
}

// A Stranded is an atom or a file that lacks its quorum without a key.
type Stranded struct {
	Item
	Missing []trust.Need
	Menders []string // the ids of the keys whose signatures would help
}

// Revoke records that a key's signatures no longer count, whenever they were made. That
// cannot be undone. The key is named by its id or fingerprint, and need not be at hand.
func (h *Holder) Revoke(ctx context.Context, keyRef string, opts RevokeOptions) (Revocation, error) {
	var result Revocation
	opts.Reason = opts.Reason.ForCatalog()
	if opts.Reason == "" {
		return result, fault.New(fault.Usage, "usage", "a revocation needs a reason: compromised, lost or retired")
	}
	err := h.changeHistory(ctx, &result.Outcome, func(book *keybook.Book) error {
		k, err := findKey(book.Policy(), keyRef)
		if err != nil {
			return err
		}
		result.Key = k
		if k.Revoked && (k.Reason == opts.Reason || k.Reason == trust.Compromised) {
			return nil
		}
		change, err := book.Propose(now(), keybook.Revoked(k, opts.Reason, now()))
		if err != nil {
			return err
		}
		return h.submit(ctx, book, change, h.Signers, &result.Outcome)
	})
	if err != nil {
		return result, err
	}

	content, err := h.survey()
	if err != nil {
		return result, err
	}
	h.warnOfUnexamined(content.items)
	policy := content.catalog.Policy()
	for _, item := range content.items {
		if item.dependsOn(result.Key) {
			result.Stranded = append(result.Stranded, strandedBy(result.Key, item, policy))
		}
	}
	return result, nil
}

func strandedBy(revoked trust.Key, item Item, policy *trust.Policy) Stranded {
	stranded := Stranded{Item: item, Missing: item.Result.MissingWithout(revoked.ID)}
	for _, k := range policy.Keys() {
		counts := k.ID != revoked.ID && policy.Standing(k, time.Now()) == trust.OK
		if counts && needsRole(stranded.Missing, k.Role) && !item.Result.SignedBy(k.ID) {
			stranded.Menders = append(stranded.Menders, k.ID)
		}
	}
	return stranded
}
