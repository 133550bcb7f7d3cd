package maintain

import (
	"context"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/trust"
)

// This file is what a rotation does for releases that have been published.

// loadReleases reads the releases, unless an earlier step of this call has.
func (r *rotator) loadReleases(ctx context.Context) (err error) {
	if r.releases == nil {
		r.releases, err = r.holder.loadReleases(ctx)
	}
	return err
}

// unaskedSeals returns what the record that retires the old key is to seal, so that there
// is no moment at which those releases fail. After a compromise that is nothing.
func (r *rotator) unaskedSeals(ctx context.Context) ([]trust.Subject, error) {
	if r.opts.NoSeal || r.Reason == trust.Compromised {
		return nil, nil
	}
	if err := r.loadReleases(ctx); err != nil {
		return nil, err
	}
	return r.releases.sealableFor(r.Old), nil
}

// findDoubtful lists, after a compromise, what the thief may have put into the history.
func (r *rotator) findDoubtful() error {
	if r.Reason != trust.Compromised {
		return nil
	}
	c, err := catalog.Open(r.holder.Root, catalog.Options{})
	if err != nil {
		return err
	}
	r.Doubtful = doubtfulAfterLeak(c, r.Old, r.signers)
	if r.New.ID != "" && !r.New.Revoked && r.signers.find(r.New) == nil {
		r.holder.warn(fault.New(fault.Verification, "successor-not-held",
			"key %s was rotated to %s, which is not in your keystore; the thief may have done that", r.Old.ID, r.New.ID).
			WithHint("unless someone whom you trust holds it, run: keyturn keys revoke %s --reason compromised",
				r.New.Argument()))
	}
	return nil
}

// planReview decides what a person must agree to after a compromise.
func (r *rotator) planReview(items []Item) {
	if r.Reason != trust.Compromised {
		return
	}
	// The token also covers what has been re-signed and sealed by now, and so outlasts a
	// call that is cut off. All else that it covers is shown.
	coveredItems := append(filter(items, r.isCarriedOver), r.ToResign...)
	var coveredReleases []catalog.Result
	review := Review{Items: r.ToResign}
	if !r.opts.NoSeal {
		coveredReleases = r.releases.signedWith(r.Old)
		review.Releases = r.releases.unsealedOf(r.Old)
	}
	if len(review.Items) > 0 || len(review.Releases) > 0 {
		review.Token = tokenOf(coveredItems, coveredReleases)
		r.Review = review
	}
}

// sealAfterReview gets the agreement, if one is needed, and seals what was agreed to.
func (r *rotator) sealAfterReview(ctx context.Context) error {
	finishUnreviewed := r.opts.NoResign && r.opts.Agreement.Token == ""
	if r.Review.Token == "" || finishUnreviewed {
		return nil
	}
	if err := r.opts.Agreement.check(r.Review, "the key is revoked, but nothing was re-signed or sealed"); err != nil {
		return err
	}
	if len(r.Review.Releases) == 0 {
		return nil
	}
	return r.holder.sealReviewed(ctx, r.Review.Releases, r.approvers(), &r.ReleaseReport)
}

// warnOfUnsealed names the releases whose published copies the rotation leaves to fail.
func (r *rotator) warnOfUnsealed() {
	r.holder.noteLapsing(&r.ReleaseReport, r.releases.dependingOn(r.Old), sealAfterReviewHint)

	isRecorded := setOf(subjectsOf(r.releases.results))
	unrecorded := filter(r.ToResign, func(it Item) bool {
		return it.Result.Kind == catalog.File && it.Result.Sealed == 0 && !isRecorded(it.Result.SealSubject())
	})
	if len(unrecorded) > 0 && !r.opts.NoSeal {
		r.holder.warn(fault.New(fault.Verification, "not-sealed",
			"not sealed, since the signing record lacks them: %s", someNames(unrecorded)).
			WithHint("if they are published, keep those copies valid with: keyturn seal %s",
				text.ShellPath(unrecorded[0].Target.Path)))
	}
}
