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

// planReview decides what a person must agree to after a compromise.
func (r *rotator) planReview(items []Item) {
	if r.Reason != trust.Compromised {
		return
	}
	r.Doubtful = doubtfulAfterLeak(r.releases.catalog, r.Old, r.New)
	// The token also covers what has been re-signed and sealed by now, and so outlasts a
	// call that is cut off.
	coveredItems := append(filter(items, r.isCarriedOver), r.ToResign...)
	var coveredReleases []catalog.Result
	review := Review{Items: r.ToResign}
	if !r.opts.NoSeal {
		coveredReleases = r.releases.signedWith(r.Old)
		review.Releases = r.releases.dependingOn(r.Old)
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
	return r.holder.sealReviewed(ctx, r.Review.Releases, r.signers, &r.ReleaseReport)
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
			WithHint("if they are published, keep those copies valid with: keyturn seal %s", text.ShellPath(unrecorded[0].Target.Path)))
	}
}
