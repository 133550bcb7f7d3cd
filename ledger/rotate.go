package ledger

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// RotateOptions are the settings of [Writer.Rotate], [Writer.Announce] and [Writer.Complete].
type RotateOptions struct {
	// Keys are the pins that the chain is first verified with, as for [Verify].
	// The writer's own keys are added, so there need be none if its first key is
	// the genesis key.
	Keys   []Key
	Reason string // "scheduled rotation" by default
	Actor  string // "ops/key-rotation-script" by default

	// Trust is as in [VerifyOptions]. It must not have the next key as revoked or expired
	// ("key-retired") or only for other purposes ("wrong-purpose"), nor the old key as
	// compromised ("key-compromised").
	Trust *trust.Store

	// History and Ledger are as in [VerifyOptions], in place of Keys and Trust. The next key
	// need not be registered, and is otherwise refused as it is under Trust.
	History *trust.History
	Ledger  string
}

// errKeyChanged says that the chain changed keys after it was verified.
var errKeyChanged = errors.New("the chain's key changed during the rotation")

// Rotate makes a planned change from the writer's key to next, with which the
// writer then goes on. Appends may run meanwhile. It verifies the chain, and then
// writes a bridge that announces next, signed by the old key, and a completion
// signed by next. If the two keys are not in one place, use [Writer.Announce] and [Writer.Complete].
//
// It is safe to run again after any failure or crash: it writes what is missing
// and returns the receipts of that, none if the rotation was finished.
//
// Next is refused if the chain has retired it ("key-retired"), if it is of another
// scheme ("scheme-change"), or if it shares a half with any key that the chain has
// had ("key-reused").
func (w *Writer) Rotate(ctx context.Context, next key.Signer, opts RotateOptions) ([]Receipt, error) {
	to, release, err := w.beginChange(ctx, next)
	if err != nil {
		return nil, err
	}
	defer release()
	return w.rotate(ctx, &plannedRotation{from: w.keyBefore(to), to: to, opts: opts})
}

// rotate verifies the chain and writes what the rotation lacks. The caller keeps other rotations out.
func (w *Writer) rotate(ctx context.Context, rotation *plannedRotation) ([]Receipt, error) {
	if err := checkSameScheme(rotation.from.public, rotation.to); err != nil {
		return nil, err
	}
	given, err := rotation.opts.pinsFor(rotation.to)
	if err != nil {
		return nil, err
	}
	pins := w.withOwnKeys(given, rotation.to)
	goesOnWith := rotation.to
	if rotation.announceOnly {
		goesOnWith = w.current()
	}
	return retryIfKeyChanged(func() ([]Receipt, error) {
		if err := rotation.verify(ctx, w.store, pins); err != nil {
			return nil, err
		}
		return w.changeKey(ctx, goesOnWith, rotation.build)
	})
}

// pinsFor returns the caller's pins, unless the store or the history speaks against the next key.
func (o *RotateOptions) pinsFor(next *writerKey) ([]Key, error) {
	if err := checkMaySign(o.Trust, next.public); err != nil {
		return nil, err
	}
	if err := checkMaySignFor(o.History, o.Ledger, next.public); err != nil {
		return nil, err
	}
	pins, refusal := anchorsOf(o.Trust).pins(o.Keys)
	if refusal != nil {
		return nil, refusal
	}
	return pins, nil
}

func (o *RotateOptions) pinsAnything() bool {
	return len(o.Keys) > 0 || o.Trust != nil || o.History != nil
}

// withOwnKeys returns the given pins, followed by the writer's keys and the next one, if there is one.
func (w *Writer) withOwnKeys(given []Key, next *writerKey) []Key {
	w.mu.Lock()
	defer w.mu.Unlock()
	pins := slices.Clone(given)
	own := slices.Clone(w.keys)
	if next != nil {
		own = append(own, next)
	}
	for _, k := range own {
		isPinned := slices.ContainsFunc(pins, func(pin Key) bool { return shareHalf(k.public, pin.Public) })
		if isPinned {
			continue
		}
		// The genesis key and the next key go without an id, as the chain decides their labels.
		pin := Key{Public: k.public}
		labelIsTaken := slices.ContainsFunc(pins, func(pin Key) bool { return pin.ID == k.label })
		if k != next && len(pins) > 0 && !labelIsTaken {
			pin.ID = k.label
		}
		pins = append(pins, pin)
	}
	return pins
}

// A plannedRotation is a planned rotation, and what is known of its chain.
type plannedRotation struct {
	from, to     *writerKey
	announceOnly bool // to has no signer, and the completion is left to its holder
	opts         RotateOptions

	result  Result
	log     rotationLog
	bridged bool // the chain has already gone over to the new key
}

// verifyChain checks the chain, and notes its rotation events.
func (p *plannedRotation) verifyChain(ctx context.Context, src Source, pins []Key) error {
	p.log = rotationLog{src: src, labels: newFreeLabels(p.to, pins)}
	if p.opts.History != nil {
		pins = p.opts.Keys // the writer's own keys get no trust beside a history
	}
	opts := VerifyOptions{Trust: p.opts.Trust, History: p.opts.History, Ledger: p.opts.Ledger}
	result, err := Verify(ctx, &p.log, pins, opts)
	if err != nil {
		return p.explainUnverified(err)
	}
	if result.Entries == 0 {
		return emptyChainError()
	}
	p.result = result
	return nil
}

// verify checks the chain, and that it allows the rotation.
func (p *plannedRotation) verify(ctx context.Context, src Source, pins []Key) error {
	if err := p.verifyChain(ctx, src, pins); err != nil {
		return err
	}
	result := p.result
	last := len(result.Reigns) - 1
	active := result.Reigns[last]
	earlier := result.Reigns[:last]
	p.bridged = p.isBridged(active, earlier)
	if p.bridged {
		return nil
	}
	return p.checkKeys(active, earlier)
}

func (p *plannedRotation) explainUnverified(cause error) error {
	err := fault.From(cause, fault.Verification, "verify-failed")
	if err.Kind == fault.Verification && !p.opts.pinsAnything() {
		return err.WithHint("only a chain that verifies is rotated; if this one began under another key, pin that key")
	}
	return err
}

// isBridged reports whether an earlier run has already announced the new key.
func (p *plannedRotation) isBridged(active Reign, earlier []Reign) bool {
	if len(earlier) == 0 || !p.to.public.Equal(active.Key.Public) {
		return false
	}
	previous := earlier[len(earlier)-1]
	if p.from.public.Equal(previous.Key.Public) {
		return true
	}
	// A writer that has only the new key may complete an open rotation.
	return active.Open && p.from.public.Equal(p.to.public)
}

// checkKeys requires the old key to be active and unrevoked, and the new one to be wholly new.
func (p *plannedRotation) checkKeys(active Reign, earlier []Reign) error {
	isRetired := func(k *writerKey) bool {
		return slices.ContainsFunc(earlier, func(r Reign) bool { return k.public.Equal(r.Key.Public) })
	}
	if isRetired(p.from) && active.Open {
		return retiredByBridgeError(p.from, active.keyName())
	}
	if isRetired(p.from) {
		return retiredKeyError(p.from, active.Key.ID)
	}
	if !p.from.public.Equal(active.Key.Public) {
		return wrongKeyError("%s is not the chain's current key, %.200q is", p.from.public.ID(), active.Key.ID)
	}
	if isRetired(p.to) {
		return nextRetiredError(p.to)
	}
	for _, reign := range p.result.Reigns {
		if shareHalf(p.to.public, reign.Key.Public) {
			return nextReusedError(p.to)
		}
	}
	store := p.opts.Trust
	if p.opts.History != nil {
		store = p.opts.History.Store()
	}
	if anchor, ok := anchorsOf(store).compromised(p.from.public); ok {
		return fault.New(fault.Signing, "key-compromised", "%s is revoked (%s), so it cannot vouch for a successor",
			anchorName(anchor), anchor.Revocation).WithHint("add --emergency and --incident ID")
	}
	return nil
}

// build makes what the rotation lacks, given the chain's end under its lock.
func (p *plannedRotation) build(ctx context.Context, out *rotationWrite) error {
	if p.bridged {
		return p.finish(ctx, out)
	}
	oldLabel, err := out.tip.labelFor(p.from)
	if err != nil {
		if out.tip.digest != p.result.LastDigest {
			return errKeyChanged
		}
		return err
	}
	p.log.labels.remove(oldLabel)
	bridge := rotationPayload{
		OldKeyID:      oldLabel,
		NewKeyID:      p.log.labels.best(),
		Reason:        cmp.Or(p.opts.Reason, "scheduled rotation"),
		EffectiveAt:   formatTime(time.Now()),
		Provenance:    p.to.provenance,
		NewEd25519Pub: p.to.edHex,
		NewMLDSA65Pub: p.to.mlHex,
	}
	if err := out.add(ctx, p.from, oldLabel, typePlanned, p.actor(), bridge); err != nil {
		return err
	}
	if p.announceOnly {
		return nil
	}
	return p.addCompletion(ctx, out, bridge)
}

// addCompletion has the new key confirm the bridge.
func (p *plannedRotation) addCompletion(ctx context.Context, out *rotationWrite, bridge rotationPayload) error {
	completion := rotationPayload{OldKeyID: bridge.OldKeyID, NewKeyID: bridge.NewKeyID}
	return out.add(ctx, p.to, bridge.NewKeyID, typeComplete, p.actor(), completion)
}

// finish completes a rotation whose bridge is in the chain, unless it is complete.
func (p *plannedRotation) finish(ctx context.Context, out *rotationWrite) error {
	// Since the chain was verified, another writer may have completed the rotation, and a
	// second completion would spoil the chain. Or a failover may have lost the rotation.
	chainMoved := out.tip.digest != p.result.LastDigest
	if chainMoved {
		if err := p.log.catchUp(ctx); err != nil {
			return err
		}
	}
	if p.announceOnly || !p.result.Reigns[len(p.result.Reigns)-1].Open {
		return nil
	}
	if chainMoved {
		if _, err := out.tip.labelFor(p.to); err != nil {
			return err
		}
	}
	return p.addCompletion(ctx, out, rotationOf(p.log.last))
}

func (p *plannedRotation) actor() string { return cmp.Or(p.opts.Actor, "ops/key-rotation-script") }
