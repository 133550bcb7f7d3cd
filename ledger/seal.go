package ledger

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// SealOptions are the settings of [PrepareSeal].
type SealOptions struct {
	// History and Ledger are as in [VerifyOptions], and are required.
	History *trust.History
	Ledger  string

	// To is the last sequence to seal, or 0 for the whole ledger.
	To int64

	// Agree is the Token of a [SealPlan] whose suspect entries a person has reviewed.
	Agree string
}

// A SealPlan is the result of [PrepareSeal].
type SealPlan struct {
	// Seal is the tree head to put into the history. It is zero if the ledger did not verify.
	Seal trust.LedgerSeal

	// AlreadySealed says that the history has a seal that covers all these entries.
	AlreadySealed bool

	// Token is set if a person must review entries. It stands for this very Seal, and for
	// which entries are suspect.
	Token string

	// Result is that of verifying the entries before they are sealed.
	Result Result
}

// PrepareSeal verifies a ledger under a key history, and returns the tree head over exactly
// the entries that it verified. It scans src once, and changes nothing.
//
// A ledger that is damaged, or does not extend its seals, can never be sealed. One with
// [Suspect] entries fails with the code "review-needed" until Agree is the plan's Token. So
// does one that ends on a retired, lost or expired key, whose finder could have written that end.
// A head whose seal was withdrawn cannot be sealed again ("withdrawn").
func PrepareSeal(ctx context.Context, src Source, opts SealOptions) (SealPlan, error) {
	if opts.History == nil {
		return SealPlan{}, fault.New(fault.Usage, "no-history", "a ledger is sealed in a key history, and none is given")
	}
	v, refusal := newVerifier(nameOf(src), nil, VerifyOptions{History: opts.History, Ledger: opts.Ledger, To: opts.To})
	if refusal != nil {
		return SealPlan{}, refusal
	}
	v.history.preparesSeal = true
	result, err := v.verify(ctx, src)
	plan := SealPlan{Result: result}
	// A result has stretches only if nothing else is wrong with the ledger.
	hasSuspects := slices.ContainsFunc(result.Stretches, func(s Stretch) bool { return s.State == Suspect })
	if err != nil && !hasSuspects {
		return plan, err
	}
	verified := &v.history.rangeTree
	if verified.size() == 0 {
		return plan, entryFault("empty-chain", "it has no entries to seal").At(nameOf(src), 0)
	}
	plan.Seal = trust.LedgerSeal{Ledger: opts.Ledger, Size: verified.size(), Root: verified.root()}
	plan.AlreadySealed = plan.Seal.Size <= v.history.sealedSize()
	if withdrawal, ok := opts.History.Withdrawn(plan.Seal.Subject()); ok && !plan.AlreadySealed {
		return plan, withdrawnSealError(plan.Seal, withdrawal).At(nameOf(src), 0)
	}
	endsOnOldKey := v.history.checkTail(v.keys.reigns) != nil
	if !hasSuspects && !endsOnOldKey {
		return plan, nil
	}
	plan.Token = sealToken(plan.Seal, result.Stretches)
	if strings.EqualFold(strings.TrimSpace(opts.Agree), plan.Token) {
		return plan, nil
	}
	problem := "some entries are suspect"
	if !hasSuspects {
		problem = "the last entries rest on a key that is no longer in service"
	}
	if opts.Agree != "" {
		problem = "the entries are not those that --agree stands for"
	}
	return plan, fault.New(fault.Signing, "review-needed", "nothing was sealed: %s", problem).At(nameOf(src), 0).
		WithHint("compare those entries with records that you trust; "+
			"to vouch for exactly these, add: --to-sequence %d --agree %s", result.LastSequence, plan.Token)
}

func withdrawnSealError(seal trust.LedgerSeal, withdrawal trust.Withdrawal) *fault.Error {
	return fault.New(fault.Signing, "withdrawn",
		"nothing was sealed: the key history has withdrawn this head of %d entries for good: %.200q",
		seal.Size, withdrawal.Reason).
		WithHint("if these entries are right after all, append another and seal the longer ledger")
}

// sealToken covers the suspect stretches too, since a later revocation can add to them.
func sealToken(seal trust.LedgerSeal, stretches []Stretch) string {
	reviewed := fmt.Appendf(nil, "ledger %q %d %x", seal.Ledger, seal.Size, seal.Root)
	for _, s := range stretches {
		if s.State == Suspect {
			reviewed = fmt.Appendf(reviewed, " %d-%d", s.From, s.To)
		}
	}
	digest := sha256.Sum256(reviewed)
	return fmt.Sprintf("%x", digest[:16])
}
