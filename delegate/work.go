package delegate

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"math/bits"
	"runtime"
	"strings"
	"sync"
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
	return puzzle{password: []byte(strings.Join([]string{"atlas-pow-v1", encode(root.Bytes()), from, until}, "\n"))}
}

func (p *puzzle) zeroBits() int {
	return bits.LeadingZeros64(binary.BigEndian.Uint64(argon2.IDKey(p.password, p.nonce[:], 2, 19456, 1, 32)))
}

// ProveWork finds and signs a proof of work with at least that many zero bits. It
// holds for 365 days from the given time, and serves all of the root's sessions.
func ProveWork(ctx context.Context, root key.Signer, difficulty int, from time.Time) (Proof, error) {
	if difficulty > maxWorkBits {
		return Proof{}, fault.New(fault.Usage, "bad-work", "%d bits of work would take weeks; the most is %d", difficulty, maxWorkBits)
	}
	start, end := stamp(from), stamp(from.Add(maxWorkWindow))
	p := newPuzzle(root.Public(), start, end)
	for found := false; !found; found = p.zeroBits() >= difficulty {
		if err := ctx.Err(); err != nil {
			return Proof{}, fault.From(err, fault.Signing, "interrupted")
		}
		_, _ = rand.Read(p.nonce[:]) // it never fails
	}
	return signProof(ctx, root, workData{
		workKind, property{propertyType, "pow", "", hex.EncodeToString(p.nonce[:])},
		[]property{{propertyType, "", "validFrom", start}, {propertyType, "", "validUntil", end}},
	})
}

// A work is a proof of work that its root has signed.
type work struct {
	window
	puzzle
	id [sha256.Size]byte // of the puzzle
}

func readWork(p *Proof, root *key.PublicKey) (*work, error) {
	var data workData
	if json.Unmarshal(p.Data, &data) != nil || data.Identifier.PropertyID != "pow" || len(data.Properties) != 2 {
		return nil, refuse("bad-work", "the proof of work needs an identifier and two times")
	}
	from, until := data.Properties[0], data.Properties[1]
	if from.Name != "validFrom" {
		from, until = until, from
	}
	valid, ok := parseWindow(from.Value, until.Value)
	if !ok || from.Name != "validFrom" || until.Name != "validUntil" || valid.until.Sub(valid.from) > maxWorkWindow {
		return nil, refuse("bad-work", "the proof of work needs a validFrom and a validUntil at most 365 days later")
	}
	w := &work{window: valid, puzzle: newPuzzle(root, from.Value, until.Value)}
	nonce, _ := hex.DecodeString(data.Identifier.Value) // encoding it again shows any fault
	if copy(w.nonce[:], nonce); hex.EncodeToString(w.nonce[:]) != data.Identifier.Value {
		return nil, refuse("bad-work", "the nonce of the proof of work is not 32 hex digits in lower case")
	}
	if !p.signedBy(root) {
		return nil, refuse("bad-work", "the proof of work is not signed by the key in atlas-identity")
	}
	w.id = sha256.Sum256(append(w.nonce[:], w.password...))
	return w, nil
}

const (
	maxKnownWork = 1 << 16
	maxWorkQueue = 64
)

// A workMeter measures proofs of work, each once. It gives them at most half the
// cores, and turns away what would have to queue for long, so that strangers who
// send new proofs cannot hold up those who are known.
type workMeter struct {
	turns chan struct{}

	mu      sync.Mutex
	known   map[[sha256.Size]byte]int
	running map[[sha256.Size]byte]func() int
}

func newWorkMeter() *workMeter {
	return &workMeter{
		turns: make(chan struct{}, max(1, runtime.GOMAXPROCS(0)/2)),
		known: map[[sha256.Size]byte]int{}, running: map[[sha256.Size]byte]func() int{},
	}
}

func (m *workMeter) zeroBits(w *work) (int, error) {
	m.mu.Lock()
	n, ok := m.known[w.id]
	measure := m.running[w.id]
	if !ok && measure == nil && len(m.running) < maxWorkQueue {
		measure = sync.OnceValue(func() int { return m.measure(w) })
		m.running[w.id] = measure
	}
	m.mu.Unlock()
	switch {
	case ok:
		return n, nil
	case measure == nil:
		return 0, fault.New(fault.Network, "busy", "too many new proofs of work are waiting to be checked").WithHint("try again in a moment")
	}
	return measure(), nil
}

func (m *workMeter) measure(w *work) int {
	m.turns <- struct{}{}
	n := w.zeroBits()
	<-m.turns
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.running, w.id)
	makeRoom(m.known, maxKnownWork)
	m.known[w.id] = n
	return n
}

// makeRoom drops an arbitrary entry of a cache that is full.
func makeRoom[K comparable, V any](cache map[K]V, limit int) {
	if len(cache) < limit {
		return
	}
	for k := range cache {
		delete(cache, k)
		return
	}
}
