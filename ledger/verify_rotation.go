package ledger

import (
	"strings"

	"github.com/keyturn/keyturn/fault"
)

// A succession applies the rotation rules to entries whose signatures are good.
type succession struct {
	ring   *keyring
	active *ringKey
	reigns []Reign

	open   *rotationPayload   // a planned rotation that awaits its completion
	change *unexplainedChange // nil once a rotation event has explained it
}

// An unexplainedChange is a change of key that no planned rotation announced. An
// emergency entry by the new key must follow it.
type unexplainedChange struct {
	outgoing *ringKey
	at       location

	// nearDamage says that the explanation may have been lost to damage before the
	// range, so that none is demanded.
	nearDamage bool
}

// keyForLabel returns the key to check an entry's signature under.
func (s *succession) keyForLabel(label string) (*ringKey, *fault.Error) {
	k := s.ring.byLabel[label]
	activeTakesAnyLabel := len(s.reigns) == 0 || s.active.ID == ""
	if k == nil && activeTakesAnyLabel {
		k = s.active
	}
	if k == nil {
		return nil, unknownKeyError(label)
	}
	if k.Public == nil {
		return nil, announcedByLabelError(label)
	}
	return k, nil
}

func unknownKeyError(label string) *fault.Error {
	return entryFault("unknown-key", "it is signed as %.200q, which is not a pinned key", label).
		WithHint("an emergency key must be pinned: confirm it with its owner, who can run " +
			"`keyturn keys export GENESIS NEW... > trust.jwks`, naming every emergency key; " +
			"then verify with --trust trust.jwks; if the key is there under another id, add it with that one as its --kid")
}

// awaitsExplanation reports whether a change of key still needs its emergency entry.
func (s *succession) awaitsExplanation() bool {
	return s.change != nil && !s.change.nearDamage
}

// noteDamage allows that the emergency entry of an unexplained change may have been lost.
func (s *succession) noteDamage() {
	if s.change != nil {
		s.change.nearDamage = true
	}
}

// checkExplained fails if a change of key still needs its emergency entry.
func (s *succession) checkExplained() *failure {
	if !s.awaitsExplanation() {
		return nil
	}
	err := entryFault("unannounced-key", "the key changes here, with no planned rotation before and no emergency after")
	return &failure{at: s.change.at, err: err}
}

// accept takes in an entry that k signed. After damage, a pinned key may take over
// without an explanation.
func (s *succession) accept(c *candidate, k *ringKey, afterDamage bool) *failure {
	if k != s.active || len(s.reigns) == 0 {
		if failed := s.takeOver(c, k, afterDamage); failed != nil {
			return failed
		}
	}
	if k.label != c.SignerKeyID {
		k.label = strings.Clone(c.SignerKeyID) // the original would keep its whole batch in memory
	}
	// A planned rotation begins a reign, and is itself the last entry of the one before.
	reign := len(s.reigns) - 1
	if c.EventType == typePlanned {
		if failed := s.checkExplained(); failed != nil {
			return failed
		}
	}
	if isRotation(c.EventType) {
		if err := s.applyRotation(c.entry()); err != nil {
			return c.fail(err)
		}
	}
	s.reigns[reign].add(&c.Entry)
	c.reign = reign
	return nil
}

// takeOver begins a reign that nothing announced: the genesis key's, or one that an
// emergency entry has yet to explain.
func (s *succession) takeOver(c *candidate, k *ringKey, afterDamage bool) *failure {
	if failed := s.checkExplained(); failed != nil {
		return failed
	}
	isFirst := len(s.reigns) == 0
	outgoing := s.active
	if k != outgoing && s.ring.reuses(k, outgoing) {
		return c.fail(entryFault("retired-key",
			"it is signed as %.200q, and all or half of that key is retired", c.SignerKeyID))
	}
	if isFirst && c.PriorHash == genesisHash && k == outgoing {
		s.ring.claim(c.SignerKeyID, k)
		s.beginReign(k, reignGenesis)
		return nil
	}
	if isFirst && !afterDamage {
		return c.fail(entryFault("wrong-genesis",
			"it is signed as %.200q, which is not the first pinned key", c.SignerKeyID).
			WithHint("pin the genesis key first"))
	}
	s.ring.claim(c.SignerKeyID, k)
	if k != outgoing {
		s.ring.retire(outgoing)
	}
	s.beginReign(k, reignUnknown)
	s.change = &unexplainedChange{outgoing: outgoing, at: c.location(), nearDamage: afterDamage}
	return nil
}

func (s *succession) beginReign(k *ringKey, how string) {
	s.active = k
	s.open = nil
	s.reigns = append(s.reigns, Reign{Key: k.Key, Pinned: k.pinned})
	s.explainReign(how, rotationPayload{})
}

func (s *succession) activeReign() *Reign { return &s.reigns[len(s.reigns)-1] }

// explainReign records how the active key's reign began, which settles the change to it.
func (s *succession) explainReign(how string, p rotationPayload) {
	s.change = nil
	reign := s.activeReign()
	reign.Began = how
	reign.Reason = p.Reason
	reign.IncidentID = p.IncidentID
	if previous := len(s.reigns) - 2; previous >= 0 {
		s.reigns[previous].Ended = how
	}
}

// applyRotation applies a rotation event by the active key.
func (s *succession) applyRotation(e *Entry) *fault.Error {
	p, err := parseRotation(e)
	if err != nil {
		return fault.From(err, fault.Verification, "bad-rotation")
	}
	switch e.EventType {
	case typePlanned:
		return s.applyPlan(p)
	case typeComplete:
		return s.applyCompletion(p)
	default:
		return s.applyEmergency(p)
	}
}

// applyPlan retires the active key, and makes the key that it announces active.
func (s *succession) applyPlan(p rotationPayload) *fault.Error {
	if !s.ring.names(p.OldKeyID, s.active) || s.ring.names(p.NewKeyID, s.active) {
		return entryFault("bad-rotation",
			"it plans a rotation from %.200q to %.200q, and must be from its signer to another key", p.OldKeyID, p.NewKeyID)
	}
	next, err := s.ring.addAnnounced(p, s.active)
	if err != nil {
		return err
	}
	s.ring.retire(s.active)
	s.beginReign(next, reignPlanned)
	s.explainReign(reignPlanned, p)
	s.open = &p
	s.activeReign().Open = true
	return nil
}

// applyCompletion closes the open rotation, or one whose plan was lost to damage.
func (s *succession) applyCompletion(p rotationPayload) *fault.Error {
	if s.open != nil && p.OldKeyID == s.open.OldKeyID && p.NewKeyID == s.open.NewKeyID {
		s.open = nil
		s.activeReign().Open = false
		return nil
	}
	if s.explainsChange(p) && s.change.nearDamage {
		s.explainReign(reignPlanned, p)
		return nil
	}
	return entryFault("bad-rotation",
		"it completes a rotation from %.200q to %.200q, and no such rotation is open", p.OldKeyID, p.NewKeyID)
}

// applyEmergency explains the change to the active key, and retires the key that it names.
func (s *succession) applyEmergency(p rotationPayload) *fault.Error {
	if !s.explainsChange(p) {
		return entryFault("bad-rotation",
			"it declares an emergency from %.200q to %.200q, and the key did not change so", p.OldKeyID, p.NewKeyID)
	}
	if old := s.ring.byLabel[p.OldKeyID]; old != nil {
		s.ring.retire(old)
	}
	s.explainReign(reignEmergency, p)
	return nil
}

// explainsChange reports whether p names the two keys of the unexplained change. Near
// damage the outgoing key is not known for sure, so any but the active one will do.
func (s *succession) explainsChange(p rotationPayload) bool {
	if s.change == nil {
		return false
	}
	if !s.ring.names(p.NewKeyID, s.active) || s.ring.names(p.OldKeyID, s.active) {
		return false
	}
	return s.change.nearDamage || s.ring.names(p.OldKeyID, s.change.outgoing)
}
