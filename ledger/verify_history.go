package ledger

import (
	"fmt"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// A historyCheck applies a key history to the entries that a verifier accepts.
type historyCheck struct {
	*registry
	at time.Time

	accepted     int64 // how many entries, also outside the range
	sealsMatched int
	tree         tree // over the sealed entries

	// While a seal is being prepared, rangeTree takes the entries of the range.
	preparesSeal bool
	rangeTree    tree

	stretches []Stretch // of the range; judge finds the suspect ones

	// announced holds the reigns whose planned rotation was seen. Reign.Began will not do:
	// after damage before the range, a key can claim that its announcement was lost.
	announced map[int]bool

	// These are indexes of reigns, or -1.
	lastSeen    int
	lastSealed  int // the last one that has a sealed entry
	lastCurrent int // the last one that a registered key in good standing has signed in
	lastLapsed  int // the last unsealed takeover by a key that is not in good standing
}

func newHistoryCheck(keys []Key, opts VerifyOptions) (*historyCheck, *fault.Error) {
	if len(keys) > 0 || opts.Trust != nil {
		return nil, fault.New(fault.Usage, "usage", "a key history is trusted alone, with no other keys or trust store")
	}
	r, err := newRegistry(opts.History, opts.Ledger)
	if err != nil {
		return nil, err
	}
	return &historyCheck{
		registry:    r,
		at:          opts.At,
		announced:   map[int]bool{},
		lastSeen:    -1,
		lastSealed:  -1,
		lastCurrent: -1,
		lastLapsed:  -1,
	}, nil
}

// note takes in an accepted entry. It fails if the entry completes a tree that is not the sealed one.
func (h *historyCheck) note(c *candidate, reign *Reign, inRange bool) *failure {
	isSealed := h.count(c, reign, inRange)
	if inRange && h.preparesSeal {
		h.rangeTree.add(c.digest)
	}
	if !isSealed {
		return nil
	}
	h.tree.add(c.digest)
	return h.matchSeals()
}

// replay takes in a landmark, and the unread entries of its stretch that come just before it.
func (h *historyCheck) replay(c *candidate, reign *Reign, unread int64) {
	h.accepted += unread
	h.count(c, reign, true)
	h.stretches[len(h.stretches)-1].Entries += unread
}

// count adds an entry to its reign and its stretch, and reports whether a seal covers it.
func (h *historyCheck) count(c *candidate, reign *Reign, inRange bool) (isSealed bool) {
	isSealed = h.accepted < h.sealedSize()
	h.accepted++
	if isSealed {
		h.lastSealed = c.reign
	}
	if c.reign != h.lastSeen {
		h.noteReign(c.reign, reign)
	}
	if c.EventType == typePlanned {
		h.announced[c.reign+1] = true
	}
	if inRange {
		h.extendStretch(c, isSealed)
	}
	return isSealed
}

// noteReign takes in a reign at its first entry.
func (h *historyCheck) noteReign(index int, reign *Reign) {
	h.lastSeen = index
	if h.anchors.isCurrent(reign.Key.Public, h.at) {
		h.lastCurrent = index
	} else if h.isTakeover(index, reign) && index > h.lastSealed {
		h.lastLapsed = index
	}
}

// isTakeover reports whether the reign's key got the chain without being announced.
func (h *historyCheck) isTakeover(index int, reign *Reign) bool {
	return !h.announced[index] && !reign.Key.Public.Equal(h.anchors[0].Public)
}

func (h *historyCheck) extendStretch(c *candidate, isSealed bool) {
	state := Signed
	if isSealed {
		state = Sealed
	}
	last := len(h.stretches) - 1
	if last < 0 || h.stretches[last].State != state || h.stretches[last].reign != c.reign {
		h.stretches = append(h.stretches, Stretch{State: state, From: c.Sequence, reign: c.reign, start: c.location()})
		last++
	}
	h.stretches[last].To = c.Sequence
	h.stretches[last].Entries++
}

// matchSeals compares the tree with every seal of its size.
func (h *historyCheck) matchSeals() *failure {
	for _, seal := range h.seals[h.sealsMatched:] {
		if seal.Size != h.tree.size() {
			break
		}
		if h.tree.root() != seal.Root {
			return &failure{err: entryFault("root-mismatch",
				"the first %d entries are not those that record %d of the key history seals", seal.Size, seal.Version).
				WithHint("the ledger has been rewritten, or it is not the ledger %s", h.name)}
		}
		h.sealsMatched++
	}
	return nil
}

// needsMore reports whether entries past the range's end must be read, to reach a seal or
// to find a key in good standing after one that is not.
func (h *historyCheck) needsMore() bool {
	return h.sealsMatched < len(h.seals) || h.lastLapsed > h.lastCurrent
}

// checkSealsReached fails a ledger that ends before its largest seal does.
func (h *historyCheck) checkSealsReached() *failure {
	if h.sealsMatched == len(h.seals) {
		return nil
	}
	seal := h.seals[len(h.seals)-1]
	return &failure{err: entryFault("chain-truncated",
		"record %d of the key history seals %d entries, and the ledger has %d", seal.Version, seal.Size, h.accepted).
		WithHint("entries have been cut off, or this copy is older than the seal")}
}

// doubts returns, for each reign, why its key's signature proves nothing, or nil.
func (h *historyCheck) doubts(reigns []Reign) []*fault.Error {
	doubts := make([]*fault.Error, len(reigns))
	var origin *fault.Error // the doubt that a key passes on to those that it announces
	for i := range reigns {
		reign := &reigns[i]
		if reign.Entries == 0 {
			continue
		}
		own := h.doubtOf(i, reign)
		_, status := h.anchors.standing(reign.Key.Public, h.at)
		inherits := origin != nil && h.announced[i] && status != trust.OK
		if own == nil && inherits {
			doubts[i] = entryFault(origin.Code, "%s was announced by a key in doubt: %s", reign.keyName(), origin.Message)
			continue
		}
		doubts[i] = own
		origin = own
	}
	return doubts
}

// doubtOf returns what the history has against a reign's own key, or nil.
func (h *historyCheck) doubtOf(index int, reign *Reign) *fault.Error {
	if anchor, stolen := h.anchors.compromised(reign.Key.Public); stolen {
		return entryFault("key-compromised", "%s is revoked as compromised", anchorName(anchor))
	}
	if err := h.checkUse(reign.Key.Public); err != nil {
		return err
	}
	// No date shows that a key took over while it was trusted, since the signer sets the
	// dates. A seal shows it, and so does a later key in good standing.
	if !h.isTakeover(index, reign) || index <= h.lastSealed || index <= h.lastCurrent {
		return nil
	}
	_, status := h.anchors.standing(reign.Key.Public, h.at)
	return entryFault("key-not-current", "%s took the ledger over at sequence %d, and in the key history it is %s",
		reign.keyName(), reign.From, status)
}

// judge completes the stretches, and returns the failure for the first suspect one, or nil.
func (h *historyCheck) judge(reigns []Reign) *failure {
	doubts := h.doubts(reigns)
	var first *failure
	for i := range h.stretches {
		s := &h.stretches[i]
		s.KeyID = reigns[s.reign].keyName()
		doubt := doubts[s.reign]
		if s.State == Sealed || doubt == nil {
			continue
		}
		s.State = Suspect
		s.Reason = doubt.Message
		if first != nil {
			continue
		}
		err := entryFault(doubt.Code, "no seal covers it, and %s", doubt.Message).WithHint("%s", h.remedy(doubt))
		first = &failure{at: s.start, err: err}
	}
	return first
}

func (h *historyCheck) remedy(doubt *fault.Error) string {
	if doubt.Hint != "" {
		return doubt.Hint
	}
	return fmt.Sprintf("the ledger's owner hands it to a registered key in good standing, reviews the suspect entries, "+
		"and runs: keyturn chain seal LEDGER --ledger %s", h.name)
}

// checkTail returns an error if the range ends in entries that rest on a key which is no
// longer in service. Whoever finds such a key can write another ending.
func (h *historyCheck) checkTail(reigns []Reign) *fault.Error {
	if len(h.stretches) == 0 {
		return nil
	}
	last := h.stretches[len(h.stretches)-1]
	if last.State != Signed {
		return nil
	}
	for i := last.reign; i > h.lastCurrent && i >= h.lastSealed; i-- {
		anchor, status := h.anchors.standing(reigns[i].Key.Public, h.at)
		if status == trust.UnknownKey {
			continue
		}
		return entryFault("key-not-current",
			"the unsealed entries up to sequence %d rest on %s, and in the key history it is %s",
			last.To, anchorName(anchor), status).
			WithHint("whoever has that key could have rewritten them; the owner can seal them, "+
				"or register the ledger's current key with: %s", h.registerCommand())
	}
	return nil
}

// checkAgainstHistory judges the entries of a chain that is intact and extends its seals.
func (v *verifier) checkAgainstHistory() {
	if v.failure != nil {
		return
	}
	suspect := v.history.judge(v.keys.reigns)
	v.result.Stretches = v.history.stretches
	if suspect != nil {
		v.failure = suspect
		return
	}
	if err := v.history.checkTail(v.keys.reigns); err != nil {
		v.failOrWarn(Strict, err)
	}
}

// noteForHistory shows an accepted entry to the key history's check, if there is one.
func (v *verifier) noteForHistory(c *candidate, inRange bool) *failure {
	if v.history == nil {
		return nil
	}
	return v.history.note(c, &v.keys.reigns[c.reign], inRange)
}

// explainWrongGenesis names the key that the history has in the first place.
func (v *verifier) explainWrongGenesis(c *candidate, failed *failure) *failure {
	if v.history == nil || failed.err.Code != "wrong-genesis" {
		return failed
	}
	return c.fail(v.history.explain(c, failed.err))
}

// labelRegisteredSigner gives an entry's unknown label to the registered key that signed it,
// if one did. A history cannot know a key by the label that its backend writes into a ledger.
func (v *verifier) labelRegisteredSigner(c *candidate) bool {
	entry := c.entry()
	for _, k := range v.keys.ring.keys {
		if k.pinned && !k.retired && entry.SignedBy(k.Public) {
			v.keys.ring.claim(c.SignerKeyID, k)
			return true
		}
	}
	return false
}
