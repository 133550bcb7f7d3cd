package maintain

import (
	"context"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/gitattr"
	"github.com/keyturn/keyturn/internal/sys/parallel"
	"github.com/keyturn/keyturn/key"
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
	h.warnOfGitConversion(items)
	return items, nil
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

// signAsInspected signs each item with the signers chosen for it, unless it has changed
// since it was inspected. It unlocks those signers first.
func (h *Holder) signAsInspected(ctx context.Context, c *catalog.Catalog, verb string, items []Item,
	choose func(Item) []key.Signer,
) ([]Item, error) {
	targets := make([]catalog.Target, len(items))
	chosen := make([][]key.Signer, len(items))
	for i, item := range items {
		targets[i] = item.Target
		chosen[i] = choose(item)
		for _, signer := range chosen[i] {
			if err := unlock(ctx, signer); err != nil {
				return nil, err
			}
		}
	}
	return h.writeEach(verb, targets, func(i int) catalog.Result {
		return c.Sign(ctx, targets[i], chosen[i], catalog.SignOptions{Force: true, Subject: items[i].Result.Subject})
	}), nil
}
