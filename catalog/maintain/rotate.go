package maintain

import (
	"context"
	"time"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/git"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// RotateOptions are the choices for [Holder.Rotate]. Only NewKey is required.
type RotateOptions struct {
	// Reason is why the old key goes. The default is [trust.Retired], for which the old
	// key must be at hand, so that its successor stays with its holder.
	Reason trust.Reason

	// NewKey gives the successor.
	NewKey KeySource

	// Approvers, unless empty, are the keys that sign the rotation's records, in place of
	// all the holder's. Name them when the old key is at hand but cannot sign, because
	// its backend is gone. The new key always signs too.
	Approvers []key.Signer

	// Algorithm is what to ask NewKey for. By default that is the old key's algorithm,
	// except that ML-DSA-65 is preferred to anything weaker.
	Algorithm key.Algorithm

	// Expires is when the new key stops counting, and the zero time means never. If it
	// is nil, the new key gets the lifetime that the old one had.
	Expires *time.Time

	// Holder is who holds the new key. By default it is the old key's [trust.Key.Holder].
	Holder string

	// Agreement is needed to re-sign or seal anything after a compromise.
	Agreement Agreement

	// Replaced, unless nil, is called as soon as the old key's revocation is in effect,
	// before the slower steps. It is the place to shut a stolen key off at its backend.
	Replaced func(Rotation)

	NoSeal   bool // leave published releases to fail, and the history in its first format
	NoResign bool // finish without re-signing anything, or asking for an agreement
	Commit   bool // make one git commit of the rotation's files, signed by the new key
	DryRun   bool // change nothing, and say what would happen
}

// A Stage is how far a rotation has come.
type Stage int

// The stages of a rotation, in their order.
const (
	NotStarted     Stage = iota // nothing has changed
	AwaitsApproval              // the record is pending; call Rotate again once it is approved
	KeyReplaced                 // the old key is revoked and the new one counts; a SealRecord may be pending
	Announced                   // the content is re-signed, and the changelog has its entry
)

// A Rotation is the result of [Holder.Rotate].
type Rotation struct {
	Outcome
	ReleaseReport

	Stage  Stage
	Repeat bool // an earlier call had finished the rotation, so no key was made

	Old       trust.Key
	New       trust.Key     // zero in the stage NotStarted
	Algorithm key.Algorithm // of the new key
	Reason    trust.Reason  // the one that the history records, which an earlier call may have chosen

	Uses []trust.Use // of both keys, if they are service keys

	ToResign []Item // what would lose its quorum, and the new key is to sign
	Resigned []Item // the same items, each with the result of signing it in this call
	Altered  []Item // what is left alone, because the old key's signature on it fails
	Review   Review // what needs an agreement

	Changelog string // the path of the file that announces the rotation
	Commit    string // the id of the git commit, if one was made
}

// Rotate replaces a key, named by its id or fingerprint, in the steps of the Atom Key
// Spec. One record registers the new key, revokes the old, and seals the recorded files,
// commits and tags that the old key has signed. The new key then signs what lies under the
// catalog and would lose its quorum, and the changelog gets an entry. The pin stays the same.
//
// After a compromise the key is revoked first, and nothing is sealed or signed without an
// agreement.
//
// A service key's successor gets its uses, its scope and by default its algorithm. That
// rotation ends in the stage [KeyReplaced]: handing over a ledger, or signing artifacts
// again, is left to the caller.
func (h *Holder) Rotate(ctx context.Context, keyRef string, opts RotateOptions) (Rotation, error) {
	opts.Reason = opts.Reason.ForCatalog()
	r := &rotator{holder: h, opts: opts, keyRef: keyRef, started: now(), signers: h.Signers}
	r.Changelog = changelogPath(h.Root)
	if book, err := keybook.Load(h.Root, ""); err == nil { // the steps below report an error
		if _, isService := findServiceKey(book, keyRef); isService {
			err := r.rotateService(ctx)
			return r.Rotation, err
		}
	}
	if opts.Commit {
		if err := git.At(h.Root).Ready(ctx); err != nil {
			return r.Rotation, err
		}
	}
	run := r.rotate
	if opts.DryRun {
		run = r.plan
	}
	err := run(ctx)
	return r.Rotation, err
}

// A rotator is one call of Rotate. It fills in the Rotation as it goes.
type rotator struct {
	Rotation
	holder   *Holder
	opts     RotateOptions
	keyRef   string
	started  time.Time
	signers  keyring   // the holder's, and the new key once it is known
	releases *releases // nil until they are needed
}

// approvers returns the keys that may sign the rotation's records.
func (r *rotator) approvers() keyring {
	ring := r.signers
	if len(r.opts.Approvers) > 0 {
		ring = r.opts.Approvers
		if successor := r.signers.find(r.New); successor != nil {
			ring = ring.with(successor)
		}
	}
	if r.Reason == trust.Lost {
		return ring.without(r.Old) // asking for it could only fail
	}
	return ring
}

func (r *rotator) rotate(ctx context.Context) error {
	removeLeftovers := findLeftovers(r.holder.Root)
	defer removeLeftovers()

	err := r.holder.changeHistory(ctx, &r.Outcome, func(book *keybook.Book) error { return r.replaceKey(ctx, book) })
	if err != nil || r.Stage == AwaitsApproval {
		return err
	}
	unreadable := r.readAnnouncement()
	if r.opts.Replaced != nil { // even so, since it may shut a stolen key off
		r.opts.Replaced(r.Rotation)
	}
	if unreadable != nil {
		return unreadable
	}
	if err := r.findDoubtful(); err != nil {
		return err
	}
	if r.Repeat {
		r.warnOfRepeat()
		if !r.opts.Commit {
			return nil
		}
	}

	content, err := r.holder.survey()
	if err != nil {
		return err
	}
	if r.Stage < Announced {
		if err := r.carryOver(ctx, content); err != nil {
			return err
		}
	}
	if r.opts.Commit && r.Stage == Announced {
		return r.commit(ctx, append(content.items, r.Resigned...))
	}
	return nil
}

func (r *rotator) warnOfRepeat() {
	r.holder.warn(fault.New(fault.Usage, "already-rotated",
		"key %s was rotated to %s before, so no key was made", r.Old.ID, r.New.ID).
		WithHint("to rotate once more, run: keyturn keys rotate %s", r.New.Argument()))
}

// carryOver keeps valid what the old key had signed, and then closes the rotation.
func (r *rotator) carryOver(ctx context.Context, content content) error {
	if err := r.planCarryingOver(ctx, content.items); err != nil {
		return err
	}
	if err := r.sealAfterReview(ctx); err != nil {
		return err
	}
	if err := r.resign(ctx, content.catalog); err != nil {
		return err
	}
	r.warnOfUnsealed()
	if r.SealRecord != nil && !r.SealRecord.Complete {
		return nil // it stays open, in case the pending record is lost
	}
	return r.announce(ctx)
}

func (r *rotator) planCarryingOver(ctx context.Context, items []Item) error {
	r.planResigning(items)
	if err := r.loadReleases(ctx); err != nil {
		return err
	}
	r.planReview(items)
	return nil
}

// plan is the dry run. It makes every check that needs no change.
func (r *rotator) plan(ctx context.Context) error {
	book, err := keybook.Load(r.holder.Root, "")
	if err != nil {
		return err
	}
	r.holder.warnAbout(book)
	if err := r.readProgress(book.Policy()); err != nil {
		return err
	}
	if r.Stage == NotStarted {
		request, err := r.successorRequest(book)
		if err != nil {
			return err
		}
		request.MayCreate = false
		if _, err := r.opts.NewKey.obtain(ctx, request); err != nil {
			return err
		}
		r.Sealed, err = r.unaskedSeals(ctx)
		if err != nil {
			return err
		}
	}
	if err := r.findDoubtful(); err != nil {
		return err
	}
	if err := r.readAnnouncement(); err != nil || r.Stage == Announced {
		return err
	}
	content, err := r.holder.survey()
	if err != nil {
		return err
	}
	if err := r.planCarryingOver(ctx, content.items); err != nil {
		return err
	}
	r.Sealed = append(r.Sealed, subjectsOf(r.Review.Releases)...)
	r.warnOfUnsealed()
	return nil
}
