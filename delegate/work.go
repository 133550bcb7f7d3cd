package delegate

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"math/bits"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"golang.org/x/crypto/argon2"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// The tiers of work, in leading zero bits. Each bit doubles the tries, and a try
// takes some tens of milliseconds.
const (
	Hero  = 2
	Titan = 6
	Atlas = 9
)

const (
	maxWorkWindow = 365 * 24 * time.Hour
	maxWorkBits   = 24
)

// The cost of one try, which is Argon2id.
const (
	argonPasses    = 2
	argonMemoryKiB = 19456
	argonThreads   = 1
	argonOutput    = 32
)

// ParseWork reads an amount of work for [Config.MinWork] or [ProveWork]: "none", "hero",
// "titan", "atlas", or a number of bits up to 24. "none" and "0" give [NoWork].
func ParseWork(s string) (int, error) {
	name := strings.ToLower(strings.TrimSpace(s))
	switch name {
	case "none", "0":
		return NoWork, nil
	case "hero":
		return Hero, nil
	case "titan":
		return Titan, nil
	case "atlas":
		return Atlas, nil
	}
	n, err := strconv.Atoi(name)
	if err != nil || n < 1 || n > maxWorkBits {
		return 0, fault.New(fault.Usage, "bad-work",
			"%.80q is not none, hero, titan, atlas or a number of bits up to %d", s, maxWorkBits)
	}
	return n, nil
}

// workData is the JSON of a proof of work, which the root key signs.
type workData struct {
	proofKind
	Identifier property   `json:"identifier"`
	Properties []property `json:"additionalProperty"`
}

// A puzzle is all that goes into one try.
type puzzle struct {
	password []byte
	nonce    [16]byte
}

func newPuzzle(root *key.PublicKey, from, until string) puzzle {
	lines := []string{"atlas-pow-v1", encodeBase64(root.Bytes()), from, until}
	return puzzle{password: []byte(strings.Join(lines, "\n"))}
}

// zeroBits makes one try, and counts the leading zero bits of its result.
func (p *puzzle) zeroBits() int {
	sum := argon2.IDKey(p.password, p.nonce[:], argonPasses, argonMemoryKiB, argonThreads, argonOutput)
	return bits.LeadingZeros64(binary.BigEndian.Uint64(sum))
}

// solve tries random nonces until one gives enough zero bits.
func (p *puzzle) solve(ctx context.Context, difficulty int) error {
	for {
		if err := ctx.Err(); err != nil {
			return fault.From(err, fault.Signing, "interrupted")
		}
		_, _ = rand.Read(p.nonce[:]) // It never fails.
		if p.zeroBits() >= difficulty {
			return nil
		}
	}
}

// ProveWork finds and signs a proof of work with at least that many zero bits. It
// holds for 365 days from the given time, and serves all of the root's sessions.
func ProveWork(ctx context.Context, root key.Signer, difficulty int, from time.Time) (Proof, error) {
	if difficulty > maxWorkBits {
		return Proof{}, fault.New(fault.Usage, "bad-work",
			"%d bits of work would take weeks; the most is %d", difficulty, maxWorkBits)
	}
	start := formatTime(from)
	end := formatTime(from.Add(maxWorkWindow))
	p := newPuzzle(root.Public(), start, end)
	if err := p.solve(ctx, difficulty); err != nil {
		return Proof{}, err
	}
	return signProof(ctx, root, workData{
		proofKind:  workKind,
		Identifier: property{Type: propertyType, PropertyID: "pow", Value: hex.EncodeToString(p.nonce[:])},
		Properties: []property{
			{Type: propertyType, Name: "validFrom", Value: start},
			{Type: propertyType, Name: "validUntil", Value: end},
		},
	})
}

// A work is a proof of work that its root has signed.
type work struct {
	window
	puzzle
	id workID
}

// A workID is the digest of a puzzle.
type workID = [sha256.Size]byte

// readWork checks a proof's form and signature. A [workMeter] checks its difficulty.
func readWork(p *Proof, root *key.PublicKey) (*work, error) {
	var data workData
	err := json.Unmarshal(p.Data, &data)
	if err != nil || data.Identifier.PropertyID != "pow" || len(data.Properties) != 2 {
		return nil, refuse("bad-work", "the proof of work needs an identifier and two times")
	}
	from := data.propertyValue("validFrom")
	until := data.propertyValue("validUntil")
	valid, ok := parseWindow(from, until)
	if !ok || valid.until.Sub(valid.from) > maxWorkWindow {
		return nil, refuse("bad-work", "the proof of work needs a validFrom and a validUntil at most 365 days later")
	}
	nonce, ok := parseNonce(data.Identifier.Value)
	if !ok {
		return nil, refuse("bad-work", "the nonce of the proof of work is not 32 hex digits in lower case")
	}
	if !p.signedBy(root) {
		return nil, refuse("bad-work", "the proof of work is not signed by the key in atlas-identity")
	}
	w := &work{window: valid, puzzle: newPuzzle(root, from, until)}
	w.nonce = nonce
	w.id = sha256.Sum256(append(nonce[:], w.password...))
	return w, nil
}

// propertyValue returns the value of the property with that name, or "".
func (d *workData) propertyValue(name string) string {
	for _, p := range d.Properties {
		if p.Name == name {
			return p.Value
		}
	}
	return ""
}

// parseNonce reads exactly 32 hex digits in lower case.
func parseNonce(text string) (nonce [16]byte, ok bool) {
	raw, err := hex.DecodeString(text)
	if err != nil || len(raw) != len(nonce) || text != strings.ToLower(text) {
		return nonce, false
	}
	return [16]byte(raw), true
}
