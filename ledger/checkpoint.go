package ledger

import (
	"crypto/sha3"
	"fmt"
	"math/bits"
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/trust"
)

const (
	checkpointFormat  = "keyturn-chain-state-v1"
	maxCheckpointSize = 64 << 20
)

// A checkpoint says how far a verification came, so that a later one can go on from there.
// It holds no key. Instead it says where the keys changed, and those entries are verified again.
type checkpoint struct {
	Format     string     `json:"format"`
	Trust      Digest     `json:"trust"` // see [verifier.trustDigest]
	Strictness Strictness `json:"strictness"`

	Tree      savedTree    `json:"tree"` // over every entry that was verified
	Landmarks []landmark   `json:"landmarks"`
	Reigns    []reignDates `json:"reigns"`
	Head      *matchedHead `json:"head,omitzero"`

	// Failed says that a later run found a fault among these entries, so none may be skipped.
	Failed bool `json:"failed,omitzero"`

	Checksum Digest `json:"checksum,omitzero"` // of the other members; it exposes damage, not forgery
}

// A landmark is an entry that is read again when a verification goes on: the first, the last,
// and those at and just before each change to the keys or to what the entries rest on.
type landmark struct {
	Index    int64  `json:"index"` // counts from 0
	Position int64  `json:"position"`
	Line     int    `json:"line"`
	Digest   Digest `json:"digest"`
}

func (l landmark) place() Place { return Place{Position: l.Position, Line: l.Line} }

// reignDates is the part of a [Reign] that its landmarks do not show.
type reignDates struct {
	Earliest time.Time `json:"earliest"`
	Latest   time.Time `json:"latest"`
}

// A matchedHead is what the chain had at the size of the head that it was verified against.
type matchedHead struct {
	Tree         savedTree `json:"tree"`
	LastSequence int64     `json:"last_sequence"`
}

// A savedTree is a [tree] as it is stored.
type savedTree struct {
	Size  int64    `json:"size"`
	Peaks []Digest `json:"peaks"`
}

func saveTree(t tree) savedTree { return savedTree{Size: t.leaves, Peaks: slices.Clone(t.peaks)} }

func (s savedTree) tree() tree { return tree{leaves: s.Size, peaks: slices.Clone(s.Peaks)} }

func (s savedTree) isSound() bool {
	return s.Size >= 0 && s.Size <= entryMaxSequence && len(s.Peaks) == bits.OnesCount64(uint64(s.Size))
}

var checkpointDocument = treeDocument[checkpoint]{
	name:   "a ledger's state file",
	code:   "state-malformed",
	format: checkpointFormat,
	limit:  maxCheckpointSize,
}

func parseCheckpoint(data []byte) (*checkpoint, error) {
	c := new(checkpoint)
	if err := checkpointDocument.decode(data, c); err != nil {
		return nil, err
	}
	if c.Format != checkpointFormat {
		return nil, checkpointDocument.malformed("its format is %.80q", c.Format)
	}
	sum, err := c.checksum()
	if err != nil || sum != c.Checksum {
		return nil, checkpointDocument.malformed("it does not match its checksum")
	}
	if !c.Tree.isSound() || c.Head != nil && !c.Head.Tree.isSound() {
		return nil, checkpointDocument.malformed("a tree's peaks do not fit its size")
	}
	if !c.hasSoundLandmarks() {
		return nil, checkpointDocument.malformed("its landmarks do not lead from the first entry to the last")
	}
	return c, nil
}

func (c *checkpoint) hasSoundLandmarks() bool {
	last := int64(-1)
	for i, l := range c.Landmarks {
		if l.Index <= last || i == 0 && l.Index != 0 || l.Position < 0 || l.Line < 0 {
			return false
		}
		last = l.Index
	}
	return last == c.entries()-1
}

func (c *checkpoint) checksum() (Digest, error) {
	others := *c
	others.Checksum = Digest{}
	data, err := json.Marshal(&others)
	return sha3.Sum256(data), err
}

// encode sets the checksum, and returns the checkpoint as indented JSON.
func (c *checkpoint) encode() ([]byte, error) {
	var err error
	c.Checksum, err = c.checksum()
	if err != nil {
		return nil, err
	}
	return checkpointDocument.encode(c)
}

// entries returns how many entries the checkpoint covers. A nil one covers none.
func (c *checkpoint) entries() int64 {
	if c == nil {
		return 0
	}
	return c.Tree.Size
}

func (c *checkpoint) lastLandmark() landmark { return c.Landmarks[len(c.Landmarks)-1] }

// trustDigest stands for all that the verifier was told to trust: keys in their order, with their
// ids, purposes, windows and revocations, and the seals. It is taken before any entry is read.
func (v *verifier) trustDigest(given []Key) Digest {
	described := fmt.Appendf(nil, "ledger %q stdlib %t\n", v.opts.Ledger, v.opts.StdlibEd25519)
	for _, k := range given {
		described = fmt.Appendf(described, "key %q %s\n", k.ID, k.Public.Fingerprint())
	}
	for _, a := range v.anchors {
		described = describeAnchor(described, "anchor", a)
	}
	if v.history == nil {
		return sha3.Sum256(described)
	}
	for _, k := range v.history.history.ServiceKeys() {
		described = describeAnchor(described, "service", k.Anchor())
	}
	for _, seal := range v.history.seals {
		described = fmt.Appendf(described, "seal %d %x\n", seal.Size, seal.Root)
	}
	return sha3.Sum256(described)
}

func describeAnchor(described []byte, kind string, a trust.Anchor) []byte {
	return fmt.Appendf(described, "%s %q %s %q %d %d %q %d\n", kind, a.ID, a.Public.Fingerprint(), a.Purposes,
		a.NotBefore.Unix(), a.NotAfter.Unix(), a.Revocation.Reason, a.Revocation.Start().Unix())
}
