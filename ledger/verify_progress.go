package ledger

import (
	"errors"

	"github.com/keyturn/keyturn/fault"
)

// A progress follows a verifier through a whole chain. It gathers the next checkpoint, and
// checks that the chain extends the one before.
type progress struct {
	trust Digest
	tree  tree

	landmarks []landmark // without the latest entry, unless that changed something
	latest    landmark
	keyState  keyState // after the latest entry

	seen      *checkpoint  // what the chain must extend, or nil
	onlyWarn  bool         // a chain that does not extend it is no failure
	departure *fault.Error // how the chain departs from it, if onlyWarn is set

	index *blockIndex // takes every entry, unless it is nil
}

// A keyState changes with each entry that later entries' verdicts can depend on.
type keyState struct {
	reign    int
	labels   int // how many the keyring knows
	isSealed bool
}

// noteProgress takes in an entry that has passed every other check.
func (v *verifier) noteProgress(c *candidate) *failure {
	p := v.progress
	if p == nil {
		return nil
	}
	if err := p.checkSeen(c); err != nil {
		return c.fail(err)
	}
	v.noteLandmark(c)
	p.tree.add(c.digest)
	if p.index != nil {
		p.index.add(Place{Position: c.position, Line: c.line}, c.Sequence, c.digest)
	}
	return nil
}

// noteLandmark keeps c and the entry before it as landmarks, if c changed the keys' state.
func (v *verifier) noteLandmark(c *candidate) {
	p := v.progress
	state := keyState{reign: c.reign, labels: len(v.keys.ring.byLabel)}
	if v.history != nil {
		state.isSealed = c.index < v.history.sealedSize()
	}
	isLandmark := c.index == 0 || state != p.keyState || isRotation(c.EventType)
	if isLandmark && c.index > 0 {
		p.keepLatest()
	}
	p.latest = landmark{Index: c.index, Position: c.position, Line: c.line, Digest: c.digest}
	p.keyState = state
	if isLandmark {
		p.keepLatest()
	}
}

func (p *progress) keepLatest() {
	if n := len(p.landmarks); n == 0 || p.landmarks[n-1] != p.latest {
		p.landmarks = append(p.landmarks, p.latest)
	}
}

// checkSeen compares c with the first and the last entry that were seen before. The last
// one's digest fixes all the others, since each entry names the digest of the one before it.
func (p *progress) checkSeen(c *candidate) *fault.Error {
	seen := p.seen.entries()
	if c.index == 0 && seen > 0 && c.digest != p.seen.Landmarks[0].Digest {
		return p.depart(entryFault("other-ledger", "it is not the first entry that the state file has seen").
			WithHint("the state file is of another ledger, or this ledger was replaced; " +
				"give each ledger a state file of its own"))
	}
	if c.index == seen-1 && c.digest != p.seen.lastLandmark().Digest {
		return p.depart(entryFault("chain-rewritten", "the first %d entries are not those that were verified before", seen).
			WithHint("the ledger has been rewritten; " + acceptLossHint))
	}
	return nil
}

const acceptLossHint = "restore it, or delete the state file if you accept the ledger as it is now"

// checkSeenReached fails a chain that is shorter than it was.
func (p *progress) checkSeenReached() *fault.Error {
	if p == nil || p.tree.size() >= p.seen.entries() {
		return nil
	}
	return p.depart(entryFault("chain-truncated",
		"%d entries were verified before, and the ledger now has %d", p.seen.entries(), p.tree.size()).
		WithHint("entries have been cut off, or this copy is older than the state file; " + acceptLossHint))
}

// depart returns err, unless departures are only noted.
func (p *progress) depart(err *fault.Error) *fault.Error {
	if !p.onlyWarn {
		return err
	}
	if p.departure == nil {
		p.departure = err
	}
	return nil
}

// wouldSkip reports whether err, with which the verifier stopped, is a fault that the next run
// would not meet if it went on from the same checkpoint. The verifier may be nil.
func (v *verifier) wouldSkip(err error) bool {
	if v == nil || v.progress.tree.size() >= v.progress.seen.entries() {
		return false
	}
	found, ok := errors.AsType[*fault.Error](err)
	if !ok || found.Code == "chain-truncated" || found.Code == "other-ledger" {
		return false // every run reads the first entry and the last
	}
	return found.Kind == fault.Verification || found.Kind == fault.Malformed
}

// checkpoint returns the state of a verifier that has accepted a whole chain.
func (v *verifier) checkpoint() *checkpoint {
	p := v.progress
	if p.tree.size() > 0 {
		p.keepLatest()
	}
	c := &checkpoint{
		Format:     checkpointFormat,
		Trust:      p.trust,
		Strictness: v.opts.Strictness,
		Tree:       saveTree(p.tree),
		Landmarks:  p.landmarks,
	}
	for _, reign := range v.keys.reigns {
		c.Reigns = append(c.Reigns, reignDates{Earliest: reign.Earliest, Latest: reign.Latest})
	}
	if v.opts.Head != nil {
		c.Head = &matchedHead{Tree: saveTree(v.tree), LastSequence: v.headEnd}
	}
	return c
}
