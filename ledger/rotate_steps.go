package ledger

import (
	"cmp"
	"context"
	"errors"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

// Announce is the first half of [Writer.Rotate], and needs only the public half of the
// next key. It verifies the chain, and writes the bridge that announces next. That
// retires the writer's key at once, so its appends fail from then on with "key-retired".
// The holder of next may then append, and finishes the rotation with [Writer.Complete].
//
// The ID of next is the label that its entries will bear, unless the chain has used that
// label before. If it is empty, the label is the key's id.
//
// Next is refused as it is by Rotate. Run again, Announce writes nothing and returns no receipts.
func (w *Writer) Announce(ctx context.Context, next Key, opts RotateOptions) ([]Receipt, error) {
	to, err := newPublicWriterKey(next)
	if err != nil {
		return nil, err
	}
	release, err := acquire(ctx, w.rotating)
	if err != nil {
		return nil, err
	}
	defer release()
	return w.rotate(ctx, &plannedRotation{from: w.keyBefore(to), to: to, opts: opts, announceOnly: true})
}

// Complete is the second half of [Writer.Rotate], and needs no access to the old key. The
// writer's key confirms the bridge that announced it. It may have appended since the bridge.
//
// If opts has Keys, Trust or History, the chain is verified under them first. Otherwise it
// is not verified, as it is not before an append: a completion makes no key trusted.
// The Reason of opts is not used, since the bridge holds it.
//
// The code is "no-rotation" if the chain's last change of key was not a planned one, and
// "wrong-key" if it was to another key. Run again, Complete writes nothing and returns no receipts.
func (w *Writer) Complete(ctx context.Context, opts RotateOptions) ([]Receipt, error) {
	release, err := acquire(ctx, w.rotating)
	if err != nil {
		return nil, err
	}
	defer release()
	own := w.current()
	given, err := opts.pinsFor(own)
	if err != nil {
		return nil, err
	}
	rotation := &plannedRotation{from: own, to: own, opts: opts}
	return retryIfKeyChanged(func() ([]Receipt, error) {
		if err := rotation.readForCompletion(ctx, w.store, w.withOwnKeys(given, nil)); err != nil {
			return nil, err
		}
		return w.changeKey(ctx, own, rotation.complete)
	})
}

// readForCompletion finds the chain's last rotation event. It verifies the chain if the caller pinned anything.
func (p *plannedRotation) readForCompletion(ctx context.Context, src Source, pins []Key) error {
	if p.opts.pinsAnything() {
		return p.verifyChain(ctx, src, pins)
	}
	p.log = rotationLog{src: src}
	return p.log.Scan(ctx, func(Record) error { return nil })
}

// complete makes the completion, if the chain lacks it, given the chain's end under its lock.
func (p *plannedRotation) complete(ctx context.Context, out *rotationWrite) error {
	if !p.log.endsAt(out.tip) {
		if err := p.log.catchUp(ctx); err != nil {
			return err
		}
	}
	event := p.log.last
	if event == nil || event.EventType == typeEmergency {
		return fault.New(fault.Signing, "no-rotation", "the chain has no planned rotation to complete").
			WithHint("the current key announces its successor first: keyturn chain rotate %s --key OLD --to NEW --announce",
				shellName(p.log.Name()))
	}
	change := rotationOf(event)
	bridgeIsLast := event.EventType == typePlanned && out.tip.entry.Signature == event.Signature
	if bridgeIsLast && p.verifiedAsAnnounced() {
		return p.addCompletion(ctx, out, change)
	}
	label, err := out.tip.labelFor(p.to)
	if err != nil {
		return err
	}
	if event.EventType == typeComplete && event.SignedBy(p.to.public) {
		return nil // an earlier call has done it
	}
	isAnnounced := p.to.announcedBy(change) || label == change.NewKeyID && !change.hasKeyBytes()
	if event.EventType != typePlanned || !isAnnounced {
		return wrongKeyError("the chain's last rotation is to %.200q, which is not %s", change.NewKeyID, p.to.public.ID()).
			WithHint("if this key took the chain over unannounced, record that with --emergency")
	}
	return p.addCompletion(ctx, out, change)
}

// verifiedAsAnnounced reports whether the verifier took the new key for the active one. Its
// pins can tell which key a bridge means, where the bridge itself gives only a label.
func (p *plannedRotation) verifiedAsAnnounced() bool {
	reigns := p.result.Reigns
	return len(reigns) > 0 && p.to.public.Equal(reigns[len(reigns)-1].Key.Public)
}

// retryIfKeyChanged repeats an attempt at a rotation. The chain is read without its lock,
// so another writer may change its key meanwhile.
func retryIfKeyChanged(attempt func() ([]Receipt, error)) ([]Receipt, error) {
	const maxTries = 3
	for try := 1; ; try++ {
		receipts, err := attempt()
		if !errors.Is(err, errKeyChanged) || try == maxTries {
			return receipts, err
		}
	}
}

// completionHint says how an open rotation of the named chain is finished.
func completionHint(chain string) string {
	return "the holder of the new key completes it: keyturn chain rotate " + chain + " --key NEW --complete"
}

// shellName returns how a command in a hint names the chain of this name.
func shellName(chain string) string { return text.ShellPath(cmp.Or(chain, "LEDGER")) }

// openRotationWarning says that the named chain has a bridge, and no completion of it.
func openRotationWarning(chain string, bridge rotationPayload) *fault.Error {
	return entryFault("rotation-open", "the rotation from %.200q to %.200q is not completed",
		bridge.OldKeyID, bridge.NewKeyID).
		At(chain, 0).WithHint("%s", completionHint(shellName(chain)))
}
