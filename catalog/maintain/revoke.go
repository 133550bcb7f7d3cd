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

	// Seal keeps the key's recorded releases valid. Those that meet their quorum are sealed
	// in the revoking record. The others, and after a compromise all, need the Agreement.
	Seal      bool
	Agreement Agreement
}

// A Revocation is the result of [Holder.Revoke].
type Revocation struct {
	Outcome
	ReleaseReport

	// Key is the key's entry as it was before the call.
	Key trust.Key

	// Uses are what the key was good for, if it is a service key.
	Uses []trust.Use

	// InEffect reports that the key is revoked, by this call or an earlier one.
	InEffect bool

	// Stranded lists what lies under the catalog and lacks its quorum without the key.
	Stranded []Stranded

	// Review lists the releases that are sealed only with an agreement.
	Review Review
}

// A Stranded is an atom or a file that lacks its quorum without a key.
type Stranded struct {
	Item
	Missing []trust.Need
	Menders []string // the ids of the keys whose signatures would help
}

// Revoke records that a key's signatures no longer count, whenever they were made. That
// cannot be undone. The key is named by its id or fingerprint, and need not be at hand.
//
// For a service key, the uses say what becomes of its signatures: see [trust.ServiceKey.Anchor].
func (h *Holder) Revoke(ctx context.Context, keyRef string, opts RevokeOptions) (Revocation, error) {
	opts.Reason = opts.Reason.ForCatalog()
	if opts.Reason == "" {
		return Revocation{}, fault.New(fault.Usage, "usage", "a revocation needs a reason: compromised, lost or retired")
	}
	r := &revoker{holder: h, opts: opts}
	err := h.changeHistory(ctx, &r.Outcome, func(book *keybook.Book) error { return r.record(ctx, book, keyRef) })
	if err != nil {
		return r.Revocation, err
	}
	r.InEffect = !r.Pending()
	if r.Key.Role == trust.Service {
		return r.Revocation, nil // it has signed no release and approved no record
	}
	if err := r.loadReleases(ctx); err != nil {
		return r.Revocation, err
	}
	if r.isCompromised() {
		r.Doubtful = doubtfulAfterLeak(r.releases.catalog, r.Key, h.Signers)
	}
	unsealed := r.sealAfterReview(ctx) // what is stranded is worth knowing even so
	if err := r.findStranded(); err != nil {
		return r.Revocation, err
	}
	h.noteLapsing(&r.ReleaseReport, r.releases.dependingOn(r.Key), r.howToKeep())
	return r.Revocation, unsealed
}

// A revoker is one call of Revoke. It fills in the Revocation as it goes.
type revoker struct {
	Revocation
	holder   *Holder
	opts     RevokeOptions
	releases *releases // nil until they are needed
}

func (r *revoker) isCompromised() bool {
	return r.opts.Reason == trust.Compromised || r.Key.Reason == trust.Compromised
}

func (r *revoker) loadReleases(ctx context.Context) (err error) {
	if r.releases == nil {
		r.releases, err = r.holder.loadReleases(ctx)
	}
	return err
}

func (r *revoker) record(ctx context.Context, book *keybook.Book, keyRef string) (err error) {
	if service, ok := findServiceKey(book, keyRef); ok {
		return r.recordForService(ctx, book, service)
	}
	r.Key, err = findKey(book.Policy(), keyRef)
	if err != nil {
		return err
	}
	if r.isRecorded() {
		return nil
	}
	edit := keybook.Edit{Keys: []trust.Key{keybook.Revoked(r.Key, r.opts.Reason, now())}}
	if r.opts.Seal && !r.isCompromised() {
		if err := r.loadReleases(ctx); err != nil {
			return err
		}
		edit.Seals = r.releases.sealableFor(r.Key)
	}
	change, err := book.ProposeEdit(now(), edit)
	if err != nil {
		return err
	}
	if err := r.holder.submit(ctx, book, change, r.holder.Signers, &r.Outcome); err != nil {
		return err
	}
	r.Sealed = change.Seals
	return nil
}

// isRecorded reports whether the key's entry already says what is asked for, or worse.
func (r *revoker) isRecorded() bool {
	return r.Key.Revoked && (r.Key.Reason == r.opts.Reason || r.Key.Reason == trust.Compromised)
}

func (r *revoker) recordForService(ctx context.Context, book *keybook.Book, service trust.ServiceKey) error {
	r.Key = service.Key
	r.Uses = service.Uses
	if r.opts.Seal {
		return fault.New(fault.Usage, "usage", "%s is a service key, and has signed no release to seal", service.ID).
			WithHint("leave out --seal; a ledger's entries are kept with: keyturn chain seal")
	}
	if r.isRecorded() {
		return nil
	}
	service.Key = keybook.Revoked(service.Key, r.opts.Reason, now())
	change, err := book.ProposeEdit(now(), keybook.Edit{ServiceKeys: []trust.ServiceKey{service}})
	if err != nil {
		return err
	}
	return r.holder.submit(ctx, book, change, r.holder.Signers, &r.Outcome)
}

// sealAfterReview seals what the revoking record could not, once that is in effect.
func (r *revoker) sealAfterReview(ctx context.Context) error {
	rest := except(r.releases.unsealedOf(r.Key), r.Sealed)
	if !r.opts.Seal || !r.InEffect || len(rest) == 0 {
		return nil
	}
	r.Review = Review{Releases: rest, Token: tokenOf(nil, rest)}
	if err := r.opts.Agreement.check(r.Review, "the key is revoked, but what is listed was not sealed"); err != nil {
		return err
	}
	return r.holder.sealReviewed(ctx, rest, r.holder.Signers, &r.ReleaseReport)
}

func (r *revoker) howToKeep() string {
	switch {
	case r.opts.Seal && r.Pending():
		return "to review and keep them, run the same command again once the revocation is approved"
	case r.opts.Seal:
		return "to keep them, agree to the list"
	case r.Pending() && !r.isCompromised():
		return "to keep them, delete " + PendingFile + " and run the same command with --seal"
	}
	return "to review and keep them, run the same command with --seal"
}

func (r *revoker) findStranded() error {
	content, err := r.holder.survey()
	if err != nil {
		return err
	}
	r.holder.warnOfUnexamined(content.items)
	policy := content.catalog.Policy()
	dependent := filter(content.items, func(it Item) bool { return it.dependsOn(r.Key) })
	for _, item := range withoutSealed(dependent, r.Sealed) {
		r.Stranded = append(r.Stranded, strandedBy(r.Key, item, policy))
	}
	return nil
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
