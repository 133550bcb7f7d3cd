package maintain

import (
	"context"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/git"
	"github.com/keyturn/keyturn/internal/sys/gitattr"
	"github.com/keyturn/keyturn/internal/sys/parallel"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// writers is how many targets are signed at once. They mostly wait, for the disk or
// for a remote key, so there are more of them than cores.
const writers = 16

// Sign has all the holder's signers sign each target, as [catalog.Catalog.Sign] does,
// many at a time. The error is for what stops the whole call, and each item's result
// says what became of that item.
//
// Once a backend has failed, the remaining items fail with the code "not-attempted".
// An item that was signed before is an error only if that holds for every item, so
// that a call which was cut off can be repeated.
func (h *Holder) Sign(ctx context.Context, targets []catalog.Target, opts catalog.SignOptions) ([]Item, error) {
	c, err := h.openToSign(ctx)
	if err != nil {
		return nil, err
	}
	items := h.writeEach("signing", targets, func(i int) catalog.Result {
		return c.Sign(ctx, targets[i], h.Signers, opts)
	})
	acceptRepeats(items)
	h.warnAfterSigning(ctx, c, items)
	return items, nil
}

// SignList has all the holder's signers sign a checksum list, as [catalog.Catalog.SignList] does.
func (h *Holder) SignList(ctx context.Context, list catalog.ListToSign, opts catalog.SignOptions) (Item, error) {
	c, err := h.openToSign(ctx)
	if err != nil {
		return Item{}, err
	}
	item := Item{
		Target: catalog.Target{Kind: catalog.File, Path: list.Path},
		Result: c.SignList(ctx, list, h.Signers, opts),
	}
	h.warnAfterSigning(ctx, c, []Item{item})
	return item, nil
}

func (h *Holder) warnAfterSigning(ctx context.Context, c *catalog.Catalog, items []Item) {
	h.warnOfGitConversion(items)
	h.warnOfIgnoredRecord(ctx, c, items)
	h.warnOfPendingRevocation(items)
}

// warnOfPendingRevocation tells a signer whose key a pending change revokes. The seals of
// that change were chosen when it was proposed, so they miss what is signed meanwhile.
func (h *Holder) warnOfPendingRevocation(items []Item) {
	isNewFile := func(it Item) bool { return it.Result.Kind == catalog.File && it.Result.Changed }
	if _, err := os.Lstat(filepath.Join(h.Root, PendingFile)); err != nil || !slices.ContainsFunc(items, isNewFile) {
		return
	}
	book, err := keybook.Load(h.Root, "")
	if err != nil {
		return
	}
	pending, _ := book.Pending() // one that cannot be read cannot be approved either
	if pending == nil {
		return
	}
	for _, signer := range h.Signers {
		if k, _ := pending.After.Key(signer.Public().Fingerprint().String()); k.Revoked {
			h.warn(fault.New(fault.Signing, "revocation-pending",
				"a pending change revokes key %s, and does not seal what it has signed just now", k.ID).
				WithHint("publish only after the approval, with a signature by a key that remains"))
		}
	}
}

// Publish is [Holder.Sign] for [catalog.Catalog.Publish].
func (h *Holder) Publish(ctx context.Context, targets []catalog.Target) ([]Item, error) {
	c, err := h.openToSign(ctx)
	if err != nil {
		return nil, err
	}
	items := h.writeEach("publishing", targets, func(i int) catalog.Result {
		return c.Publish(ctx, targets[i], h.Signers)
	})
	acceptRepeats(items)
	return items, nil
}

// openToSign opens the catalog, checks the signers against it and unlocks them.
func (h *Holder) openToSign(ctx context.Context) (*catalog.Catalog, error) {
	c, err := h.openForSigners()
	if err != nil {
		return nil, err
	}
	if err := c.Check(); err != nil { // an expired history stops verifiers, not signers
		h.warn(fault.From(err, fault.Verification, "history-expired"))
	}
	for _, signer := range h.Signers {
		if err := unlock(ctx, signer); err != nil {
			return nil, err
		}
	}
	return c, nil
}

// openForSigners opens the catalog, and checks that every signer may sign content.
func (h *Holder) openForSigners() (*catalog.Catalog, error) {
	c, err := catalog.Open(h.Root, catalog.Options{})
	if err != nil {
		return nil, err
	}
	if h.Home != "" {
		h.warn(keybook.StaleHistory(c.Root(), c.History(), h.Home))
	}
	for _, signer := range h.Signers {
		if err := h.checkSigner(c, signer); err != nil {
			return nil, err
		}
	}
	return c, nil
}

// checkSigner finds out once what signing would otherwise say of every item.
func (h *Holder) checkSigner(c *catalog.Catalog, signer key.Signer) error {
	k, err := c.Signer(signer.Public())
	if err != nil {
		return err
	}
	if c.DemandsCustody() && !keybook.InConformingCustody(signer) {
		return keybook.FileKeyRefusal(k.ID)
	}
	if h.Home == "" {
		return nil
	}
	return keybook.CheckNotCompromised(c.History(), k, h.Home)
}

// writeEach runs a job that signs for each target. Once a backend has failed, it starts
// no more: each would wait as long, to fail alike.
func (h *Holder) writeEach(verb string, targets []catalog.Target, job func(i int) catalog.Result) []Item {
	items := make([]Item, len(targets))
	tick := h.progress(verb, len(targets))
	var backendDown atomic.Bool
	parallel.EachOn(max(writers, runtime.GOMAXPROCS(0)), len(targets), func(i int) {
		defer tick()
		items[i].Target = targets[i]
		if backendDown.Load() {
			items[i].Result = notAttempted(targets[i])
			return
		}
		items[i].Result = job(i)
		if slices.ContainsFunc(items[i].Result.Errors, isBackendFailure) {
			backendDown.Store(true)
		}
	})
	return items
}

func isBackendFailure(e *fault.Error) bool { return strings.HasPrefix(e.Code, "backend-") }

func notAttempted(t catalog.Target) catalog.Result {
	e := fault.New(fault.Signing, "not-attempted", "not attempted, since the key's backend had failed").At(t.Path, 0)
	return catalog.Result{Kind: t.Kind, Path: t.Path, Errors: []*fault.Error{e}}
}

// acceptRepeats turns the failures that only say "this was done before" into successes,
// provided that something else was done.
func acceptRepeats(items []Item) {
	if !slices.ContainsFunc(items, func(it Item) bool { return it.Result.Changed }) {
		return
	}
	for i := range items {
		if r := &items[i].Result; wasDoneBefore(r) {
			r.Valid = true
			r.Errors = nil
		}
	}
}

func wasDoneBefore(r *catalog.Result) bool {
	if len(r.Errors) != 1 {
		return false
	}
	publishedWithQuorum := r.Errors[0].Code == "not-a-draft" && len(r.Signatures) > 0 && len(r.Missing) == 0
	return r.Errors[0].Code == "already-signed" || publishedWithQuorum
}

func (h *Holder) warnOfGitConversion(items []Item) {
	var signed []string
	for _, item := range items {
		if item.Result.Changed {
			signed = append(signed, item.Target.Path)
		}
	}
	h.warn(gitattr.Check(signed)...)
}

// warnOfIgnoredRecord tells a signer whose signing record would never be committed.
func (h *Holder) warnOfIgnoredRecord(ctx context.Context, c *catalog.Catalog, items []Item) {
	i := slices.IndexFunc(items, func(it Item) bool { return it.Result.Recorded != "" })
	repo := git.At(c.Root())
	if i >= 0 && repo.InWorkTree() && repo.Ignores(ctx, items[i].Result.Recorded) {
		h.warn(fault.New(fault.Usage, "record-ignored",
			"git ignores the signing record, so a rotation in another checkout will not seal what it lists").
			At(catalog.SigningRecord, 0).WithHint("change .gitignore so that this folder is committed"))
	}
}

// A resigning is more signatures for items that have been inspected.
type resigning struct {
	verb       string // for the progress
	items      []Item
	signersFor func(Item) []key.Signer

	// isRecorded says which files get a copy in the signing record. The others may have
	// been left out of it on purpose.
	isRecorded func(trust.Subject) bool
}

// signAsInspected signs each item, unless it has changed since it was inspected. It unlocks
// the signers first.
func (h *Holder) signAsInspected(ctx context.Context, c *catalog.Catalog, work resigning) ([]Item, error) {
	targets := make([]catalog.Target, len(work.items))
	signers := make([][]key.Signer, len(work.items))
	for i, item := range work.items {
		targets[i] = item.Target
		signers[i] = work.signersFor(item)
		for _, signer := range signers[i] {
			if err := unlock(ctx, signer); err != nil {
				return nil, err
			}
		}
	}
	return h.writeEach(work.verb, targets, func(i int) catalog.Result {
		inspected := &work.items[i].Result
		return c.Sign(ctx, targets[i], signers[i], catalog.SignOptions{
			Force:    true,
			Subject:  inspected.Subject,
			NoRecord: !work.isRecorded(inspected.SealSubject()),
		})
	}), nil
}
