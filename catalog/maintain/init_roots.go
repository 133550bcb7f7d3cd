package maintain

import (
	"context"
	"slices"
	"time"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// historyRule returns the key-history rule that the roots call for, or the zero Rule if there
// are none.
func (opts InitOptions) historyRule() trust.Rule {
	if len(opts.Roots) == 0 {
		return trust.Rule{}
	}
	rule, _ := trust.NewRule(trust.Need{Role: trust.Root, Count: 1}) // a known role, and a count in range
	return rule
}

// obtainGuardians returns the entries of the roots and of the spare, and adds their signers to
// the keyring.
func (h *Holder) obtainGuardians(
	ctx context.Context, book *keybook.Book, opts InitOptions, ring *keyring,
) ([]trust.Key, error) {
	role := trust.Root
	if len(opts.Roots) == 0 {
		role = book.Policy().Rules().ForHistory().Needs()[0].Role
	}
	sources := slices.Clone(opts.Roots)
	if opts.Spare != nil {
		sources = append(sources, opts.Spare)
	}
	var entries []trust.Key
	for _, source := range sources {
		k, err := h.obtainFirstKey(ctx, book, InitOptions{FirstKey: source, Algorithm: opts.Algorithm})
		if err != nil {
			return nil, err
		}
		*ring = ring.with(k.Signer)
		entries = append(entries, k.entry(role, time.Time{}))
	}
	return entries, nil
}

// checkRootsInCharge refuses the result of an Init that was asked for roots, and that found a
// first record without them.
func checkRootsInCharge(first *trust.Review, opts InitOptions) error {
	if len(opts.Roots) == 0 || first.After.Rules().ForHistory().Equal(opts.historyRule()) {
		return nil
	}
	return fault.New(fault.Usage, "already-initialized", "an earlier run wrote the first record, and without a root").
		WithHint("once that is recorded, add one with: keyturn keys new --role root --out FILE; " +
			`then run: keyturn rules set key-history "1 of role:root"`)
}
