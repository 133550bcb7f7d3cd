package maintain

import (
	"context"
	"errors"
	"path/filepath"
	"slices"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/parallel"
	"github.com/keyturn/keyturn/trust"
)

// SealOptions are the choices for [Holder.Seal]. It needs Names, or All.
type SealOptions struct {
	// Names are plain files, signature files without their plain files, folders of either,
	// and git revisions.
	Names []string

	// All stands for the signing record, and the repository's signed commits and tags.
	All bool

	// Agreement is needed if anything does not meet its quorum now.
	Agreement Agreement

	// DryRun changes nothing, and says what would be sealed.
	DryRun bool
}

// A Sealing is the result of [Holder.Seal].
type Sealing struct {
	Outcome

	// Sealed lists what the call sealed or, in a dry run or a pending record, is to seal.
	Sealed []trust.Subject

	// AlreadySealed counts what was passed over, since an earlier record seals it.
	AlreadySealed int

	// Review lists those that do not meet their quorum now.
	Review Review
}

// Seal has the key history vouch for releases, so that they stay valid whatever becomes of
// the keys that signed them. It seals all that is named, in one record, or nothing.
//
// A release needs an intact signature by one of the catalog's keys. If it does not meet its
// quorum now, as when its key is retired, lost or stolen, a person must agree to it.
func (h *Holder) Seal(ctx context.Context, opts SealOptions) (Sealing, error) {
	var result Sealing
	if len(opts.Names) == 0 && !opts.All {
		return result, fault.New(fault.Usage, "usage", "name what to seal").
			WithHint("name files, .ktsig files or folders; to seal all that is recorded, run: keyturn seal --all")
	}
	err := h.changeHistory(ctx, &result.Outcome, func(book *keybook.Book) error {
		if book.History == nil {
			return book.Ready()
		}
		candidates, err := h.findToSeal(ctx, opts)
		if err != nil {
			return err
		}
		undecided := candidates.where(isUndecided)
		result.AlreadySealed = len(candidates.where(func(r *catalog.Result) bool { return r.Sealed > 0 }))
		result.Review = reviewOfUnproven(candidates)
		if opts.DryRun || len(undecided) == 0 {
			result.Sealed = subjectsOf(undecided)
			return nil
		}
		change, err := book.ProposeEdit(now(), keybook.Edit{Seals: subjectsOf(undecided)})
		if err != nil {
			return err
		}
		if result.Review.Token != "" {
			if err := opts.Agreement.check(result.Review, "nothing was sealed"); err != nil {
				return err
			}
		}
		if err := h.submit(ctx, book, change, h.Signers, &result.Outcome); err != nil {
			return err
		}
		result.Sealed = change.Seals
		return nil
	})
	return result, err
}

// reviewOfUnproven returns the review of the candidates that do not meet their quorum now.
func reviewOfUnproven(candidates *releases) Review {
	unproven := candidates.where(func(r *catalog.Result) bool { return isUndecided(r) && !r.Valid })
	if len(unproven) == 0 {
		return Review{}
	}
	return Review{Releases: unproven, Token: tokenOf(nil, unproven)}
}

// findToSeal returns each release that the options stand for, once.
func (h *Holder) findToSeal(ctx context.Context, opts SealOptions) (*releases, error) {
	c, err := catalog.Open(h.Root, catalog.Options{})
	if err != nil {
		return nil, err
	}
	var results []catalog.Result
	if opts.All {
		found := FindReleases(ctx, c)
		h.warn(found.Gaps...)
		results = found.Results
	}
	var errs []error
	for _, name := range opts.Names {
		named, err := h.inspectToSeal(ctx, c, name)
		results = append(results, named...)
		errs = append(errs, err)
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	return &releases{catalog: c, policy: c.Policy(), results: bestOfEach(results)}, ctx.Err()
}

// inspectToSeal returns the releases that one name stands for, or why some cannot be sealed.
func (h *Holder) inspectToSeal(ctx context.Context, c *catalog.Catalog, name string) ([]catalog.Result, error) {
	if !isPlainFolder(name) {
		r, err := inspectNamed(ctx, c, name)
		if err != nil {
			return nil, err
		}
		if r.Withdrawn() {
			return nil, fault.From(r.Err(), fault.Verification, "").
				WithHint("a withdrawal is for good; publish it under another name")
		}
		return []catalog.Result{r}, checkSealable(&r)
	}
	results, err := h.inspectFolder(c, name)
	if err != nil {
		return nil, err
	}
	var errs []error
	for i := range results {
		if results[i].Withdrawn() {
			h.warn(fault.New(fault.Verification, "withdrawn",
				"it is withdrawn, and was passed over").At(results[i].Path, 0))
			continue
		}
		errs = append(errs, checkSealable(&results[i]))
	}
	return results, errors.Join(errs...)
}

// inspectFolder inspects the signed plain files below a folder, and passes over its atoms.
func (h *Holder) inspectFolder(c *catalog.Catalog, folder string) ([]catalog.Result, error) {
	if abs, _ := fsx.Abs(folder); abs == filepath.Join(c.Root(), catalog.SigningRecord) {
		recorded, damaged := c.Recorded()
		h.warn(damaged...)
		return recorded, nil
	}
	targets, unsigned, err := c.Targets(folder)
	if err != nil {
		return nil, err
	}
	targets = slices.DeleteFunc(targets, func(t catalog.Target) bool { return t.Kind != catalog.File })
	if len(targets) == 0 {
		return nil, fault.New(fault.Verification, "nothing-to-seal", "there is no signed plain file in this folder").
			At(folder, 0).WithHint("a file is sealed from its .ktsig; atoms are not sealed")
	}
	if unlisted := countUnlisted(c, targets, unsigned); unlisted > 0 {
		h.warn(fault.New(fault.Verification, "unsigned-files", "%s without a signature cannot be sealed",
			text.Count(unlisted, "file")).At(folder, 0))
	}
	results := make([]catalog.Result, len(targets))
	tick := h.progress("checking", len(targets))
	parallel.Each(len(targets), func(i int) {
		results[i] = inspectFile(c, targets[i])
		tick()
	})
	return results, nil
}

// checkSealable refuses a release that no key of the catalog has signed as it is. No
// agreement can make up for that, since a seal counts only beside such a signature.
func checkSealable(r *catalog.Result) error {
	if !namesItsSubject(r) {
		return r.Err()
	}
	if !slices.ContainsFunc(r.Signatures, func(s catalog.Signature) bool { return s.Intact }) {
		return fault.New(fault.Verification, string(trust.BadSignature),
			"no key of the catalog has an intact signature on it, so it cannot be sealed").At(r.Path, 0).
			WithHint("its signatures are damaged or forged; fetch them again from where you published them")
	}
	return r.SealSubject().Validate()
}

// bestOfEach keeps one result for each subject, and prefers one that is valid.
func bestOfEach(results []catalog.Result) []catalog.Result {
	var kept []catalog.Result
	indexOf := map[trust.Subject]int{}
	for _, r := range results {
		i, seen := indexOf[r.SealSubject()]
		switch {
		case !seen:
			indexOf[r.SealSubject()] = len(kept)
			kept = append(kept, r)
		case r.Valid:
			kept[i] = r
		}
	}
	return kept
}
