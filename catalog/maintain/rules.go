package maintain

import (
	"context"
	"strings"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/trust"
)

// RuleOptions are the choices for [Holder.SetRule] and [Holder.RemoveRule].
type RuleOptions struct {
	// Seal has the record seal the recorded releases that it would make fail.
	Seal bool

	// DryRun finds what the change would do, and signs nothing.
	DryRun bool
}

// A RuleChange is the result of [Holder.SetRule] and [Holder.RemoveRule].
type RuleChange struct {
	Outcome
	ReleaseReport

	// Proposed is the change before it was signed. It is nil if the rules were already as asked.
	Proposed *trust.Review

	// LapsingAtoms are the paths of the atoms that meet their rule now, and lack signatures
	// afterwards. Atoms are never sealed.
	LapsingAtoms []string
}

// Rules returns the catalog's rules, and the built-in ones that apply beside them.
func (h *Holder) Rules() ([]RuleStatus, error) {
	book, err := keybook.Load(h.Root, "")
	if err != nil {
		return nil, err
	}
	h.warn(fault.All(book.Unrecorded())...)
	h.warn(book.Warnings()...)
	return ruleStatuses(book, now()), nil
}

// SetRule records a quorum rule. ATOMS.yml is edited once the change has its quorum, so the
// catalog keeps verifying while it is pending. SetRule refuses a rule that the catalog's keys
// cannot meet, and one that would restrict nothing.
func (h *Holder) SetRule(ctx context.Context, name string, rule trust.Rule, opts RuleOptions) (RuleChange, error) {
	if len(rule.Needs()) == 0 {
		return RuleChange{}, fault.New(fault.Usage, "bad-rule", "the rule for %.200q is empty", name)
	}
	return h.changeRule(ctx, name, rule, opts)
}

// RemoveRule is [Holder.SetRule] for dropping a rule. What it covered then falls under the
// next rule that applies.
func (h *Holder) RemoveRule(ctx context.Context, name string, opts RuleOptions) (RuleChange, error) {
	return h.changeRule(ctx, name, trust.Rule{}, opts)
}

// changeRule takes the zero Rule for a removal.
func (h *Holder) changeRule(ctx context.Context, name string, rule trust.Rule, opts RuleOptions) (RuleChange, error) {
	var result RuleChange
	err := h.changeHistory(ctx, &result.Outcome, func(book *keybook.Book) error {
		if book.History == nil || book.Policy().Rules()[name].Equal(rule) {
			return book.Ready()
		}
		next, err := keybook.WithRule(book.Policy(), name, rule)
		if err != nil {
			return err
		}
		if err := checkNewRule(book, next, name); err != nil {
			return err
		}
		rs, err := h.loadReleases(ctx)
		if err != nil {
			return err
		}
		lapsing := rs.lapsingUnder(next)
		if opts.Seal {
			result.Sealed = subjectsOf(lapsing)
		}
		change, err := book.ProposeRules(now(), next, result.Sealed)
		if err != nil {
			return err
		}
		result.Proposed = change.Review
		h.noteLapsing(&result.ReleaseReport, lapsing,
			"--seal keeps them as the rule changes; once it has changed, review and keep them with: keyturn seal --all")
		result.LapsingAtoms, err = h.lapsingAtoms(next)
		if err != nil || opts.DryRun {
			return err
		}
		return h.submit(ctx, book, change, h.Signers, &result.Outcome)
	})
	return result, err
}

// checkNewRule refuses a rule of the next policy that has no effect, or that nothing could meet.
func checkNewRule(book *keybook.Book, next *trust.Policy, name string) error {
	rule, isSet := next.Rules()[name]
	if !isSet {
		return nil
	}
	if err := book.CheckRuleHasEffect(next, name); err != nil {
		return err
	}
	have := available(next, rule, now())
	for i, need := range rule.Needs() {
		if have[i].Count < need.Count {
			return fault.New(fault.Signing, "quorum-unreachable", "the rule %s needs %s, and the catalog has %d in force",
				name, text.Count(need.Count, string(need.Role)+" key"), have[i].Count).
				WithHint("first add a key with: keyturn keys new --role %s", need.Role)
		}
	}
	return nil
}

// lapsingAtoms returns the paths of the atoms that are valid now and lack their quorum under
// other rules, and warns of them.
func (h *Holder) lapsingAtoms(after *trust.Policy) ([]string, error) {
	content, err := h.survey()
	if err != nil {
		return nil, err
	}
	var paths []string
	for _, item := range content.items {
		if item.Result.Kind == catalog.Atom && item.Result.Valid && !atomMeetsRule(item.Result, after.Rules()) {
			paths = append(paths, item.Result.Path)
		}
	}
	if len(paths) > 0 {
		h.warn(fault.New(fault.Verification, "atoms-lapse", "%s will stop verifying: %s",
			text.Count(len(paths), "atom"), text.FirstFew(paths)).
			WithHint("once the rule has changed, the holders of the keys that it needs can run: keyturn sign --missing"))
	}
	return paths, nil
}

// atomMeetsRule reports whether the signatures that count on an atom meet its rule among these.
func atomMeetsRule(r catalog.Result, rules trust.Rules) bool {
	_, classAndSlug, _ := strings.Cut(r.ID, "/")
	class, slug, _ := strings.Cut(classAndSlug, "/")
	slug, _, _ = strings.Cut(slug, "@")
	r.Rule = rules.ForAtom(class, slug)
	return len(r.MissingWithout("")) == 0
}
