package ledger

import (
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
)

// The ways in which a reign begins and ends.
const (
	reignGenesis   = "genesis"
	reignPlanned   = "planned"
	reignEmergency = "emergency"
	reignUnknown   = "unknown"
)

// A Reign is the stretch of a chain that one key signed.
type Reign struct {
	Key     Key   `json:"key"`     // with a nil Public if it was announced by id alone
	Pinned  bool  `json:"pinned"`  // otherwise it is trusted on the word of the key before it
	From    int64 `json:"from"`    // its first sequence; 0 if it has signed nothing
	To      int64 `json:"to"`      // its last sequence
	Entries int64 `json:"entries"` // how many it signed

	// Began is "genesis", "planned" or "emergency". It is "unknown" if nothing that
	// was verified explains the change, as in a failed chain or before a range.
	Began string `json:"began"`
	Ended string `json:"ended,omitempty"` // how the next began; "" for the active key
	Open  bool   `json:"open"`            // announced, and not completed

	// What the rotation that began it says of itself.
	Reason     string `json:"reason,omitempty"`
	IncidentID string `json:"incident_id,omitempty"`

	// The earliest and latest of its entries' clocks, which a thief can set at will.
	// One past the year 9999, which RFC 3339 cannot spell, is given as that year's end.
	Earliest time.Time `json:"earliest,omitzero"`
	Latest   time.Time `json:"latest,omitzero"`
}

// A succession applies the rotation rules to entries whose signatures are good.
type succession struct {
	ring   *keyring
	active *ringKey
	reigns []Reign
	open   *rotationPayload // a planned rotation that awaits its completion
	change *successionChange
}

// A successionChange is a change of key that no entry has explained yet.
type successionChange struct {
	outgoing *ringKey
	at       verifyPlace
	excused  bool // the explanation may lie in damage before the range
}

// signer returns the key to check an entry's signature under.
func (s *succession) signer(label string) (*ringKey, *fault.Error) {
	k := s.ring.byLabel[label]
	if k == nil && (len(s.reigns) == 0 || s.active.ID == "") {
		k = s.active
	}
	if k == nil || k.Public == nil {
		return nil, successionUnpinned(label)
	}
	return k, nil
}

func successionUnpinned(label string) *fault.Error {
	return entryFault("unknown-key", "it is signed as %.200q, which is not a pinned key", label).
		WithHint("an emergency key must be pinned: confirm it with its owner, who can run " +
			"`keyturn keys export GENESIS NEW... > trust.jwks`, naming every emergency key; then verify with --trust trust.jwks")
}

// pending reports whether a change of key still needs its emergency entry.
func (s *succession) pending() bool { return s.change != nil && !s.change.excused }

// excuse allows that a pending change's emergency entry may have been lost to damage.
func (s *succession) excuse() {
	if s.change != nil {
		s.change.excused = true
	}
}

// unsettled returns the failure of a pending change, if there is one.
func (s *succession) unsettled() *verifyFailure {
	if !s.pending() {
		return nil
	}
	return s.change.at.fail(entryFault("unannounced-key", "the key changes here, with no planned rotation before and no emergency after"))
}

// accept takes in an entry that k signed. With excuse, a pinned key may take over unexplained.
func (s *succession) accept(it *verifyItem, k *ringKey, excuse bool) *verifyFailure {
	if k != s.active || len(s.reigns) == 0 {
		if failure := s.takeOver(it, k, excuse); failure != nil {
			return failure
		}
	}
	if k.label != it.SignerKeyID {
		k.label = strings.Clone(it.SignerKeyID)
	}
	reign := len(s.reigns) - 1
	switch it.EventType {
	case typePlanned, typeComplete, typeEmergency:
		if failure := s.unsettled(); failure != nil && it.EventType == typePlanned {
			return failure
		}
		if err := s.rotate(it); err != nil {
			return it.place().fail(err)
		}
	}
	s.reigns[reign].count(&it.Entry)
	it.reign = reign
	return nil
}

func (s *succession) takeOver(it *verifyItem, k *ringKey, excuse bool) *verifyFailure {
	if failure := s.unsettled(); failure != nil {
		return failure
	}
	first, outgoing := len(s.reigns) == 0, s.active
	switch {
	case k != outgoing && s.ring.reuses(k, outgoing):
		return it.place().fail(entryFault("retired-key", "it is signed as %.200q, and all or half of that key is retired", it.SignerKeyID))
	case first && it.PriorHash == genesisHash && k == outgoing:
		s.ring.claim(it.SignerKeyID, k)
		s.begin(k, reignGenesis)
		return nil
	case first && !excuse:
		return it.place().fail(entryFault("wrong-genesis", "it is signed as %.200q, which is not the first pinned key", it.SignerKeyID).
			WithHint("pin the genesis key first"))
	}
	s.ring.claim(it.SignerKeyID, k)
	if k != outgoing {
		s.ring.retire(outgoing)
	}
	s.begin(k, reignUnknown)
	s.change = &successionChange{outgoing: outgoing, at: it.place(), excused: excuse}
	return nil
}

func (s *succession) begin(k *ringKey, how string) {
	s.active, s.open, s.change = k, nil, nil
	s.reigns = append(s.reigns, Reign{Key: k.Key, Pinned: k.pinned})
	s.explain(how, rotationPayload{})
}

// explain records how the active key's reign began.
func (s *succession) explain(how string, p rotationPayload) {
	n := len(s.reigns) - 1
	s.reigns[n].Began, s.reigns[n].Reason, s.reigns[n].IncidentID = how, p.Reason, p.IncidentID
	if n > 0 {
		s.reigns[n-1].Ended = how
	}
}

// rotate applies a rotation event by the active key.
func (s *succession) rotate(it *verifyItem) *fault.Error {
	e := it.Entry
	e.Payload = []byte(it.payload)
	p, err := parseRotation(&e)
	if err != nil {
		return fault.From(err, fault.Verification, "bad-rotation")
	}
	switch {
	case e.EventType == typePlanned:
		return s.plan(p)
	case e.EventType == typeComplete && s.open != nil && p.OldKeyID == s.open.OldKeyID && p.NewKeyID == s.open.NewKeyID:
		s.open, s.reigns[len(s.reigns)-1].Open = nil, false
	case e.EventType == typeComplete && s.explains(p) && s.change.excused:
		s.change = nil
		s.explain(reignPlanned, p)
	case e.EventType == typeComplete:
		return entryFault("bad-rotation", "it completes a rotation from %.200q to %.200q, and no such rotation is open", p.OldKeyID, p.NewKeyID)
	case s.explains(p):
		if old := s.ring.byLabel[p.OldKeyID]; old != nil {
			s.ring.retire(old)
		}
		s.change = nil
		s.explain(reignEmergency, p)
	default:
		return entryFault("bad-rotation", "it declares an emergency from %.200q to %.200q, and the key did not change so", p.OldKeyID, p.NewKeyID)
	}
	return nil
}

// explains reports whether p names the two keys of the unexplained change.
func (s *succession) explains(p rotationPayload) bool {
	if s.change == nil || !s.ring.names(p.NewKeyID, s.active) || s.ring.names(p.OldKeyID, s.active) {
		return false
	}
	return s.change.excused || s.ring.names(p.OldKeyID, s.change.outgoing)
}

func (s *succession) plan(p rotationPayload) *fault.Error {
	if !s.ring.names(p.OldKeyID, s.active) || s.ring.names(p.NewKeyID, s.active) {
		return entryFault("bad-rotation", "it plans a rotation from %.200q to %.200q, and must be from its signer to another key", p.OldKeyID, p.NewKeyID)
	}
	next, err := s.ring.follow(p, s.active)
	if err != nil {
		return err
	}
	s.ring.retire(s.active)
	s.begin(next, reignPlanned)
	s.explain(reignPlanned, p)
	s.open, s.reigns[len(s.reigns)-1].Open = &p, true
	return nil
}

func (r *Reign) count(e *Entry) {
	const lastMilli = 253402300799999
	at := time.UnixMilli(min(e.Time().UnixMilli(), lastMilli)).UTC()
	if r.Entries == 0 {
		r.From, r.Earliest, r.Latest = e.Sequence, at, at
	}
	if at.Before(r.Earliest) {
		r.Earliest = at
	}
	if at.After(r.Latest) {
		r.Latest = at
	}
	r.From, r.To = min(r.From, e.Sequence), max(r.To, e.Sequence)
	r.Entries++
}
