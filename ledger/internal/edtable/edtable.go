// Package edtable verifies many Ed25519 signatures by one key, several times as
// fast as crypto/ed25519 and with the same verdict on every input.
//
// Both compute [S]B - [k]A for each signature and compare its encoding with the
// bytes of R. Here the multiples of B and of -A come from tables, so nothing is
// doubled, and a batch shares the inversion that encoding needs. Signatures are
// never combined, as they are in random batch verification, whose verdicts differ
// on points with a small-order component.
//
// The code runs in variable time and must never see a secret. Users can turn it off:
// see VerifyOptions.StdlibEd25519 in package ledger.
package edtable

import (
	"bytes"
	"crypto/sha512"
	"sync"

	"filippo.io/edwards25519"
	"filippo.io/edwards25519/field"

	"github.com/keyturn/keyturn/fault"
)

// Threshold is the number of signatures by one key that repay building its table
// and the base point's. BenchmarkBreakEven measures it.
const Threshold = 256

// chunkSize is the most signatures that share one inversion.
const chunkSize = 256

var baseMultiples = sync.OnceValue(func() *multiples {
	return newMultiples(edwards25519.NewGeneratorPoint())
})

// An Item is a signature to check, and the verdict on it.
type Item struct {
	Message   [32]byte
	Signature [64]byte
	Valid     bool
}

// A Table verifies the signatures of one key. It is safe for concurrent use. It
// takes 1.5 MiB, and all tables share as much again for the base point.
type Table struct {
	publicKey      [32]byte // as given, since that spelling is what is hashed
	base, minusKey *multiples
}

// New builds the table of a key. It fails only for a key that is not a point on
// the curve, under which crypto/ed25519 accepts nothing.
func New(publicKey []byte) (*Table, error) {
	a, err := new(edwards25519.Point).SetBytes(publicKey)
	if err != nil {
		return nil, fault.New(fault.Malformed, "bad-key", "not an Ed25519 public key: %w", err)
	}
	return &Table{publicKey: [32]byte(publicKey), base: baseMultiples(), minusKey: newMultiples(a.Negate(a))}, nil
}

// Verify sets Valid in every item. A batch may have any length, and one of a few
// dozen items is enough to spread the cost of the inversion.
func (t *Table) Verify(batch []Item) {
	for len(batch) > 0 {
		n := min(len(batch), chunkSize)
		t.verifyChunk(batch[:n])
		batch = batch[n:]
	}
}

func (t *Table) verifyChunk(items []Item) {
	var (
		sums     [chunkSize]point
		products [chunkSize]field.Element
	)
	for i := range items {
		items[i].Valid = t.commitment(&sums[i], &items[i])
	}
	normalize(sums[:len(items)], products[:])
	for i := range items {
		// A point's encoding is its y, with the sign of x in the top bit.
		r := sums[i].y.Bytes()
		r[31] |= byte(sums[i].x.IsNegative() << 7)
		items[i].Valid = items[i].Valid && bytes.Equal(r, items[i].Signature[:32])
	}
}

// commitment sets p to [S]B - [k]A. If S is not reduced it returns false and
// leaves the identity, which is harmless in the shared inversion.
func (t *Table) commitment(p *point, item *Item) bool {
	p.setIdentity()
	var s, k edwards25519.Scalar
	if _, err := s.SetCanonicalBytes(item.Signature[32:]); err != nil {
		return false
	}
	// k is the SHA-512 of R, the public key and the message.
	var hashed [96]byte
	copy(hashed[:32], item.Signature[:32])
	copy(hashed[32:64], t.publicKey[:])
	copy(hashed[64:], item.Message[:])
	digest := sha512.Sum512(hashed[:])
	if _, err := k.SetUniformBytes(digest[:]); err != nil {
		return false
	}
	t.base.addTo(p, &s)
	t.minusKey.addTo(p, &k)
	return true
}
