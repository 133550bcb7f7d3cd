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

// RotateOptions are the settings of [Writer.Rotate].
type RotateOptions struct {
	// Keys are the pins that the chain is first verified with, as for [Verify].
	// The writer's own keys are added, so there need be none if its first key is
	// the genesis key.
	Keys   []Key
	Reason string // "scheduled rotation" by default
	Actor  string // "ops/key-rotation-script" by default

	// Trust is as in [VerifyOptions]. The next key must also pass [CheckSigner], and
	// the old one must not be revoked as compromised ("key-compromised").
	Trust *trust.Store
}

// errRotateOvertaken says that the chain changed keys after it was verified.
var errRotateOvertaken = errors.New("the chain's key changed during the rotation")

// Rotate makes a planned change from the writer's key to next, with which the
// writer then goes on. Appends may run meanwhile. It verifies the chain, and then
// writes a bridge that announces next, signed by the old key, and a completion
// signed by next.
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
	p := rotatePlan{from: w.before(to), to: to, opts: opts}
	if err := rotateSameScheme(p.from.public, to); err != nil {
		return nil, err
	}
	if err := CheckSigner(opts.Trust, to.public); err != nil {
		return nil, err
	}
	given, refusal := anchorsOf(opts.Trust).pins(opts.Keys)
	if refusal != nil {
		return nil, refusal
	}
	pins := w.pins(given, to)
	for tries := 1; ; tries++ {
		if err := p.verify(ctx, w.store, pins); err != nil {
			return nil, err
		}
		receipts, err := w.changeKey(ctx, to, p.build)
		if !errors.Is(err, errRotateOvertaken) || tries == 3 {
			return receipts, err
		}
	}
}

// pins adds the writer's keys and to to the given ones.
func (w *Writer) pins(given []Key, to *writerKey) []Key {
	w.mu.Lock()
	defer w.mu.Unlock()
	pins := slices.Clone(given)
	for _, k := range append(slices.Clone(w.keys), to) {
		if slices.ContainsFunc(pins, func(pin Key) bool { return k.sharesHalf(pin.Public) }) {
			continue
		}
		pin := Key{Public: k.public}
		if k != to && len(pins) > 0 && !slices.ContainsFunc(pins, func(pin Key) bool { return pin.ID == k.label }) {
			pin.ID = k.label
		}
		pins = append(pins, pin)
	}
	return pins
}

// A rotatePlan is a planned rotation, and what is known of its chain.
type rotatePlan struct {
	from, to *writerKey
	opts     RotateOptions

	result  Result
	log     rotateLog
	bridged bool // the chain has already gone over to the new key
}

// verify checks the chain, and that it allows the rotation.
func (p *rotatePlan) verify(ctx context.Context, src Source, pins []Key) (err error) {
	p.log = rotateLog{src: src, labels: newRotateLabels(p.to, pins)}
	if p.result, err = Verify(ctx, &p.log, pins, VerifyOptions{Trust: p.opts.Trust}); err != nil {
		e := fault.From(err, fault.Verification, "verify-failed")
		if e.Kind == fault.Verification && len(p.opts.Keys) == 0 && p.opts.Trust == nil {
			return e.WithHint("only a chain that verifies is rotated; if this one began under another key, pin that key")
		}
		return e
	}
	reigns := p.result.Reigns
	if p.result.Entries == 0 {
		return rotateEmpty()
	}
	active, earlier := reigns[len(reigns)-1], reigns[:len(reigns)-1]
	p.bridged = len(earlier) > 0 && p.to.public.Equal(active.Key.Public) &&
		(p.from.public.Equal(earlier[len(earlier)-1].Key.Public) || active.Open && p.from.public.Equal(p.to.public))
	if p.bridged {
		return nil
	}
	retired := func(k *writerKey) bool {
		return slices.ContainsFunc(earlier, func(r Reign) bool { return k.public.Equal(r.Key.Public) })
	}
	switch {
	case retired(p.from):
		return writerRetired(p.from, active.Key.ID)
	case !p.from.public.Equal(active.Key.Public):
		return writerWrongKey("%s is not the chain's current key, %.200q is", p.from.public.ID(), active.Key.ID)
	case retired(p.to):
		return rotateRetired(p.to)
	case slices.ContainsFunc(reigns, func(r Reign) bool { return p.to.sharesHalf(r.Key.Public) }):
		return rotateReused(p.to)
	}
	if a, ok := anchorsOf(p.opts.Trust).compromised(p.from.public); ok {
		return fault.New(fault.Signing, "key-compromised", "%s is revoked (%s), so it cannot vouch for a successor",
			anchorName(a), a.Revocation).WithHint("add --emergency and --incident ID")
	}
	return nil
}

// build makes what the rotation lacks, given the chain's end under its lock.
func (p *rotatePlan) build(ctx context.Context, out *rotateOutput) error {
	if p.bridged {
		return p.finish(ctx, out)
	}
	label, err := out.tip.admit(p.from)
	if err != nil && out.tip.digest != p.result.LastDigest {
		return errRotateOvertaken
	} else if err != nil {
		return err
	}
	p.log.labels.take(label)
	change := rotationPayload{OldKeyID: label, NewKeyID: p.log.labels.free()}
	bridge := change
	bridge.Reason, bridge.EffectiveAt = cmp.Or(p.opts.Reason, "scheduled rotation"), clockText(time.Now())
	bridge.NewEd25519Pub, bridge.NewMLDSA65Pub, bridge.Provenance = p.to.edHex, p.to.mlHex, p.to.provenance
	if err := out.add(ctx, p.from, label, typePlanned, p.actor(), bridge); err != nil {
		return err
	}
	return out.add(ctx, p.to, change.NewKeyID, typeComplete, p.actor(), change)
}

// finish completes a rotation whose bridge is in the chain.
func (p *rotatePlan) finish(ctx context.Context, out *rotateOutput) error {
	if !p.result.Reigns[len(p.result.Reigns)-1].Open {
		return nil
	}
	bridge := p.log.last
	if out.tip.digest != p.result.LastDigest {
		// A second completion would spoil the chain, so look for one under the lock.
		if err := p.log.Scan(ctx, func(Record) error { return nil }); err != nil {
			return err
		}
		if p.log.last != bridge {
			return errRotateOvertaken
		}
		if _, err := out.tip.admit(p.to); err != nil {
			return err
		}
	}
	change := rotationOf(bridge)
	return out.add(ctx, p.to, change.NewKeyID, typeComplete, p.actor(), rotationPayload{OldKeyID: change.OldKeyID, NewKeyID: change.NewKeyID})
}

func (p *rotatePlan) actor() string { return cmp.Or(p.opts.Actor, "ops/key-rotation-script") }
