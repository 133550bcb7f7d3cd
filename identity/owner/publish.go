package owner

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/dns"
	"github.com/keyturn/keyturn/key"
)

// A Result is the state of an identity after a call that publishes. If the call failed
// before it saved anything, the Result is zero.
type Result struct {
	Key      *key.PublicKey // the current key
	Previous *key.PublicKey // the key that was rotated to it, or nil
	Revoked  bool           // the current key is revoked

	// Records are all that belong in the zone, with the revocations first.
	Records []dns.Record
	// Saved says that the records were saved, whether or not they were then sent.
	Saved bool
	// Published says that the Publisher took every record. It is false if there is no
	// Publisher, or no record.
	Published bool

	// Warnings have the codes "stale-identity" if the zone knows more than the identity
	// does, "hop-expiring" within 30 days of a hop's end, "hop-expired", "unknown-key"
	// and "second-record" if the zone has another identity record for the current key.
	Warnings []*fault.Error
}

// Republish sends the saved records again, and so finishes any rotation. It signs
// nothing, needs no key, and can be repeated.
//
// It always sends the revocations. It sends nothing else if a saved hop would fork what
// is in the zone ("already-rotated"). If that hop is the unfinished rotation, nobody has
// seen it, so it is dropped and its old key is the current one again.
func (id *Identity) Republish(ctx context.Context) (Result, error) {
	if err := id.CheckExists(); err != nil {
		return Result{}, err
	}
	if err := id.save(); err != nil {
		return Result{}, err
	}
	return id.publish(ctx)
}

// Finish marks the last rotation as complete, so that another may follow. It is needed
// only with FinishLater, after a call that published without an error. If the mark was
// written but may not be on the disk yet, Finish succeeds and returns a warning.
func (id *Identity) Finish() (warnings []*fault.Error, err error) {
	if !id.Unfinished() {
		return nil, nil
	}
	id.chain.unfinished = false
	saveErr := id.save()
	if saveErr == nil {
		return nil, nil
	}
	stored, err := id.store.read(id.store.path(id.Subject()))
	if err != nil || stored.Unfinished() {
		id.chain.unfinished = true
		return nil, saveErr
	}
	return []*fault.Error{fault.From(saveErr, fault.Signing, "write-failed")}, nil
}

// publish sends the records, which the caller has saved.
func (id *Identity) publish(ctx context.Context) (Result, error) {
	result := Result{
		Key:      id.Key(),
		Previous: id.Previous(),
		Revoked:  id.Revoked(id.Key()),
		Records:  id.records(),
		Saved:    true,
	}
	if id.Publisher != nil && len(result.Records) > 0 {
		warnings, err := id.send(ctx)
		result.Warnings = warnings
		if err != nil {
			return result, id.explainSendFailure(err)
		}
		// Sending may have replaced the saved identity record with the zone's.
		result.Records = id.records()
		result.Published = true
	}
	result.Warnings = append(result.Warnings, id.chain.expiryWarnings(now())...)
	if id.FinishLater {
		return result, nil
	}
	warnings, err := id.Finish()
	result.Warnings = append(result.Warnings, warnings...)
	return result, err
}

func (id *Identity) records() []dns.Record {
	ttl := time.Duration(cmp.Or(id.Settings.TTL, defaultTTL)) * time.Second
	var records []dns.Record
	for _, txt := range id.chain.texts() {
		name := id.Subject().RotationName(id.Settings.Hashed)
		if txt == id.chain.announcement.text {
			name = id.Subject().IdentityName(id.Settings.Hashed)
		}
		records = append(records, dns.Record{Name: name, Value: txt, TTL: ttl})
	}
	return records
}

// send holds back a hop that would fork the chain, and never a revocation.
func (id *Identity) send(ctx context.Context) (warnings []*fault.Error, err error) {
	revocations := id.records()[:len(id.chain.revocations)]
	if err := id.Publisher.Publish(ctx, revocations); err != nil {
		return nil, err
	}
	z, err := id.readZone(ctx)
	if err != nil {
		return nil, err
	}
	if err := id.refuseFork(z); err != nil {
		return nil, err
	}
	warnings, err = id.avoidSecondRecord(z)
	if err != nil {
		return nil, err
	}
	warnings = append(id.chain.staleWarnings(z), warnings...)
	return warnings, id.Publisher.Publish(ctx, id.records()[len(revocations):])
}

func (id *Identity) explainSendFailure(err error) error {
	e := fault.From(err, fault.Network, "update-failed")
	if e.Kind != fault.Network {
		return e
	}
	if e.Hint == "" {
		return e.WithHint("the records are saved; send them with: %s", command("republish", id.Subject()))
	}
	return e.WithHint("%s. The records are saved; send them with: %s", e.Hint, command("republish", id.Subject()))
}

// refuseFork fails if the zone lacks a saved hop and has a rival for it. If that hop is
// the unfinished rotation, it is dropped.
func (id *Identity) refuseFork(z zone) error {
	for i, saved := range id.chain.hops {
		facts := z.about(saved.Old)
		if len(facts.leaving) == 0 || facts.revoked || id.Revoked(saved.Old) {
			continue
		}
		if slices.ContainsFunc(facts.leaving, func(published hop) bool { return published.New.Equal(saved.New) }) {
			continue
		}
		refusal := alreadyRotated(facts.leaving[0])
		if !id.Unfinished() || i != len(id.chain.hops)-1 {
			return refusal
		}
		id.chain.key = saved.Old
		id.chain.hops = id.chain.hops[:i]
		id.chain.unfinished = false
		if err := id.save(); err != nil {
			return err
		}
		refusal.Message += "; yours was never sent, and is dropped"
		return refusal
	}
	return nil
}

// staleWarnings warns if the zone knows more than the chain does: that one of its keys
// is revoked, or that its current key has been rotated away.
func (c *chain) staleWarnings(z zone) []*fault.Error {
	keys := []*key.PublicKey{c.key}
	for _, h := range c.hops {
		keys = append(keys, h.Old)
	}
	var warnings []*fault.Error
	for _, k := range keys {
		if !z.about(k).revoked || c.revoked(k) {
			continue
		}
		pin := identity.FormatKey(k)
		warnings = append(warnings, fault.New(fault.Verification, "stale-identity",
			"the zone has a revocation of the key %s that is not saved here, and no walk passes that key", pin).
			WithHint("record it with: %s", command("revoke", c.subject, "--key", pin)))
	}
	if leaving := z.about(c.key).leaving; len(leaving) > 0 {
		warnings = append(warnings, fault.New(fault.Verification, "stale-identity",
			"the zone has a hop from %s to %s that is not saved here, and this run did nothing to that later key",
			identity.FormatKey(c.key), identity.FormatKey(leaving[0].New)).
			WithHint(hintLaterHop+"the key saved here is stolen"))
	}
	return warnings
}
