package ledger

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// EmergencyOptions are the settings of [Emergency].
type EmergencyOptions struct {
	IncidentID string // required
	Reason     string // "key compromise" by default
	Actor      string // "ops/emergency-rotation" by default

	// Warn is as in [WriterOptions]. [Writer.Emergency] uses the writer's own.
	Warn func(*fault.Error)

	// Trust, if set, is a store that must not have the next key as revoked or expired
	// ("key-retired"), or only for other purposes ("wrong-purpose").
	Trust *trust.Store

	// History and Ledger, if set, refuse the next key as Trust does. It may be registered
	// for the ledger afterwards, and verifiers fail its entries until then.
	History *trust.History
	Ledger  string
}

// Emergency hands a chain to next without the consent of its current key, by one
// entry that next signs. Verifiers must pin next, since nothing announces it.
//
// The chain need not verify, but old must have signed an entry or have been
// announced ("wrong-key"). The entry names as outgoing whichever key the chain has
// last, which is a thief's if one wrote a bridge. Next is refused as it is by
// [Writer.Rotate]. Run again, Emergency writes nothing and returns no receipts.
func Emergency(
	ctx context.Context, store Store, old *key.PublicKey, next key.Signer, opts EmergencyOptions,
) ([]Receipt, error) {
	w, err := NewWriter(store, next, WriterOptions{Warn: opts.Warn})
	if err != nil {
		return nil, err
	}
	return w.emergency(ctx, old, w.current(), opts)
}

// Emergency is [Emergency] for the writer's own key, which it does not ask to
// sign. The writer goes on with next, and appends may run meanwhile.
func (w *Writer) Emergency(ctx context.Context, next key.Signer, opts EmergencyOptions) ([]Receipt, error) {
	to, release, err := w.beginChange(ctx, next)
	if err != nil {
		return nil, err
	}
	defer release()
	return w.emergency(ctx, w.keyBefore(to).public, to, opts)
}

func (w *Writer) emergency(
	ctx context.Context, old *key.PublicKey, to *writerKey, opts EmergencyOptions,
) ([]Receipt, error) {
	if err := checkEmergency(old, to, opts); err != nil {
		return nil, err
	}
	survey, err := surveyChain(ctx, w.store, old, to)
	if err != nil {
		return nil, err
	}
	return w.changeKey(ctx, to, func(ctx context.Context, out *rotationWrite) error {
		if out.tip.entry == nil {
			return emptyChainError()
		}
		// Catching up under the lock leaves a busy thief no way to stay ahead.
		if !survey.endsAt(out.tip.entry) {
			current, err := survey.catchUp(ctx, w.store)
			if err != nil {
				return err
			}
			survey = current
		}
		if survey.tail == tailDeclared {
			return nil // an earlier call has done it
		}
		change, err := survey.emergencyLabels()
		if err != nil {
			return err
		}
		change.Reason = cmp.Or(opts.Reason, "key compromise")
		change.IncidentID = opts.IncidentID
		change.EffectiveAt = formatTime(time.Now())
		change.Provenance = to.provenance
		actor := cmp.Or(opts.Actor, "ops/emergency-rotation")
		return out.add(ctx, to, change.NewKeyID, typeEmergency, actor, change)
	})
}

// checkEmergency makes the checks that need no look at the chain.
func checkEmergency(old *key.PublicKey, to *writerKey, opts EmergencyOptions) error {
	if strings.TrimSpace(opts.IncidentID) == "" {
		return fault.New(fault.Usage, "missing-incident", "an emergency rotation needs an incident id").
			WithHint("give the id under which the incident is tracked")
	}
	if entryScheme(old) == "" {
		return wrongKeyError("the old key is not one that can sign a ledger")
	}
	if shareHalf(to.public, old) {
		return nextReusedError(to)
	}
	if err := checkSameScheme(old, to); err != nil {
		return err
	}
	if err := checkMaySignFor(opts.History, opts.Ledger, to.public); err != nil {
		return err
	}
	return checkMaySign(opts.Trust, to.public)
}
