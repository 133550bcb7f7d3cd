package owner

import (
	"errors"
	"slices"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/follow"
	"github.com/keyturn/keyturn/internal/encoding/cmdline"
	"github.com/keyturn/keyturn/key"
)

const hintChooseNewKey = "a chain cannot return to a key; choose a new key or passphrase"

// hintLaterHop begins the advice about a hop that the identity did not sign.
const hintLaterHop = "if you made it on another machine, go on there; " +
	"if DMP's client made it, give the newest passphrase in DMP_PASSPHRASE; if not, "

// checkHead refuses to go on from a key that the zone, or an earlier lookup, shows to
// be revoked or rotated away.
func (id *Identity) checkHead(z zone, k *key.PublicKey) error {
	facts := z.about(k)
	if facts.revoked {
		return revokedElsewhere(id.Subject(), k, "the zone has")
	}
	if len(facts.leaving) > 0 {
		return alreadyRotated(facts.leaving[0])
	}
	return id.checkMemory(k)
}

// checkNext refuses to rotate to a key at which no walk could end.
func (id *Identity) checkNext(z zone, k *key.PublicKey) error {
	if err := id.checkUnused(k); err != nil {
		return err
	}
	facts := z.about(k)
	if facts.revoked || len(facts.leaving) > 0 {
		return fault.New(fault.Usage, "key-reused",
			"the zone shows that the key %s is revoked or rotated away", identity.FormatKey(k)).
			WithHint(hintChooseNewKey)
	}
	err := id.checkMemory(k)
	if e, ok := errors.AsType[*fault.Error](err); ok && e.Kind == fault.Verification {
		return e.WithHint(hintChooseNewKey)
	}
	return err
}

// checkUnused refuses a key that the identity has had before.
func (id *Identity) checkUnused(k *key.PublicKey) error {
	if id.Knows(k) {
		return fault.New(fault.Usage, "key-reused",
			"%s has already used the key %s", id.Subject(), identity.FormatKey(k)).
			WithHint(hintChooseNewKey)
	}
	return nil
}

// checkMemory refuses a key that a walk in this home has seen revoked or rotated away.
// That is all there is to go by where the zone cannot be read.
func (id *Identity) checkMemory(k *key.PublicKey) error {
	remembered, err := follow.Store{Home: id.store.Home}.Recall(id.Subject())
	if err != nil {
		return err
	}
	result, err := identity.Walk(id.Subject(), k, nil, identity.WalkOptions{Now: now(), Memory: remembered})
	if err != nil {
		return err
	}
	if result.Outcome == identity.Current {
		return nil
	}
	if result.Outcome == identity.Revoked && len(result.Path) == 0 {
		return revokedElsewhere(id.Subject(), k, "an earlier lookup found")
	}
	pin := identity.FormatKey(k)
	return fault.New(fault.Verification, "already-rotated",
		"an earlier lookup found a hop from your key %s, and a second would be a fork", pin).
		WithHint("if you made it on another machine, go on there; if not, that key is stolen: %s",
			command("revoke", id.Subject(), "--key", pin))
}

// checkKnown refuses k if the zone knows the user only by other keys, since a mistyped
// passphrase gives a key too. For a key that is not yet made, k is nil.
func (z zone) checkKnown(k *key.PublicKey) *fault.Error {
	// Fetch lists the candidates even where it cannot choose among them.
	found, _ := identity.Fetch(z.subject, z.announcements, z.rotations, identity.FetchOptions{Now: now()})
	live := slices.DeleteFunc(found.Candidates, func(c identity.Candidate) bool { return c.Superseded })
	if len(live) == 0 {
		return nil
	}
	if k != nil && len(identity.SignedBy(k, slices.Concat(z.rotations, z.announcements))) > 0 {
		return nil
	}
	return fault.New(fault.Signing, "wrong-key",
		"the zone knows %s by another key, %s", z.subject, identity.FormatKey(live[0].Key)).
		WithHint("check the passphrase and the salt, or --key")
}

func revokedElsewhere(subject identity.Subject, k *key.PublicKey, source string) *fault.Error {
	return fault.New(fault.Verification, "key-revoked", "%s a revocation of the key %s", source, identity.FormatKey(k)).
		WithHint("record that, and start afresh with a new key: %s",
			cmdline.Local().InTurn(command("revoke", subject), command("init", subject)))
}

func alreadyRotated(published hop) *fault.Error {
	return fault.New(fault.Verification, "already-rotated",
		"the zone already has a hop from your key %s, to %s, and a second would be a fork",
		identity.FormatKey(published.Old), identity.FormatKey(published.New)).
		WithHint(hintLaterHop + "that key is stolen: revoke it")
}

// now returns the time to the second, as records hold it.
func now() time.Time {
	return time.Now().UTC().Truncate(time.Second)
}
