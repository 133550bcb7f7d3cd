package edtable

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha512"
	"math/big"
	"slices"
	"sync"
	"testing"
	"time"

	"filippo.io/edwards25519"
	"pgregory.net/rapid"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

func TestMain(m *testing.M) {
	testenv.SeedRapid()
	m.Run()
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

var (
	prime    = new(big.Int).Sub(new(big.Int).Lsh(big.NewInt(1), 255), big.NewInt(19))
	minusOne = new(edwards25519.Scalar).Negate(scalar(big.NewInt(1)))
	order    = new(big.Int).Add(integer(minusOne.Bytes()), big.NewInt(1))
	torsion  = smallOrderPoints()
)

func integer(little []byte) *big.Int {
	b := bytes.Clone(little)
	slices.Reverse(b)
	return new(big.Int).SetBytes(b)
}

func littleEndian(n *big.Int) []byte {
	b := n.FillBytes(make([]byte, 32))
	slices.Reverse(b)
	return b
}

func scalar(n *big.Int) *edwards25519.Scalar {
	return must(new(edwards25519.Scalar).SetCanonicalBytes(littleEndian(n)))
}

func hashScalar(parts ...[]byte) *edwards25519.Scalar {
	digest := sha512.Sum512(slices.Concat(parts...))
	return must(new(edwards25519.Scalar).SetUniformBytes(digest[:]))
}

// smallOrderPoints returns the eight multiples of a point of order 8.
func smallOrderPoints() []*edwards25519.Point {
	for y := int64(2); ; y++ {
		p, err := new(edwards25519.Point).SetBytes(littleEndian(big.NewInt(y)))
		if err != nil {
			continue
		}
		p.Add(p, new(edwards25519.Point).ScalarMult(minusOne, p))
		points := []*edwards25519.Point{edwards25519.NewIdentityPoint()}
		for i := range 7 {
			points = append(points, new(edwards25519.Point).Add(points[i], p))
		}
		if points[4].Equal(points[0]) == 0 {
			return points
		}
	}
}

// spellings returns every encoding of [s]B plus a small-order point, the
// canonical one first.
func spellings(s *edwards25519.Scalar, small int) [][]byte {
	p := new(edwards25519.Point).ScalarBaseMult(s)
	canonical := p.Add(p, torsion[small]).Bytes()
	y := integer(canonical)
	y.SetBit(y, 255, 0)
	all := [][]byte{canonical}
	for ; y.BitLen() < 256; y.Add(y, prime) {
		for sign := range uint(2) {
			b := littleEndian(new(big.Int).SetBit(y, 255, sign))
			if q, err := new(edwards25519.Point).SetBytes(b); err == nil && q.Equal(p) == 1 && !bytes.Equal(b, canonical) {
				all = append(all, b)
			}
		}
	}
	return all
}

// sign signs with any spellings of A and R, whose prime-order parts are [a]B and [r]B.
func sign(a, r *edwards25519.Scalar, public, commitment []byte, message [32]byte) Item {
	s := new(edwards25519.Scalar).MultiplyAdd(hashScalar(commitment, public, message[:]), a, r)
	return Item{Message: message, Signature: [64]byte(slices.Concat(commitment, s.Bytes()))}
}

func unreduced(item Item, times int64) Item {
	s := new(big.Int).Mul(order, big.NewInt(times))
	copy(item.Signature[32:], littleEndian(s.Add(s, integer(item.Signature[32:]))))
	return item
}

func honest(n int) (ed25519.PublicKey, []Item) {
	private := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	batch := make([]Item, n)
	for i := range batch {
		batch[i].Message = [32]byte{byte(i), byte(i >> 8)}
		batch[i].Signature = [64]byte(ed25519.Sign(private, batch[i].Message[:]))
	}
	return private.Public().(ed25519.PublicKey), batch
}

// agree holds the table to crypto/ed25519, and returns how many items both accept.
func agree(t interface{ Errorf(string, ...any) }, table *Table, public []byte, batch []Item) (accepted int) {
	want := make([]bool, len(batch))
	for i := range batch {
		want[i] = ed25519.Verify(public, batch[i].Message[:], batch[i].Signature[:])
		batch[i].Valid = !want[i]
	}
	table.Verify(batch)
	for i, item := range batch {
		if item.Valid != want[i] {
			t.Errorf("item %d: got %v for key %x, message %x, signature %x", i, item.Valid, public, item.Message, item.Signature)
		} else if item.Valid {
			accepted++
		}
	}
	return accepted
}

func TestSmallAndMixedOrderInEverySpelling(t *testing.T) {
	zero, keys := edwards25519.NewScalar(), 0
	for _, a := range []*edwards25519.Scalar{zero, hashScalar([]byte("a"))} {
		for small := range torsion {
			for _, public := range spellings(a, small) {
				var batch []Item
				for _, r := range []*edwards25519.Scalar{zero, hashScalar([]byte("r"))} {
					for small := range torsion {
						for _, commitment := range spellings(r, small) {
							for message := range byte(4) {
								item := sign(a, r, public, commitment, [32]byte{message})
								batch = append(batch, item, unreduced(item, 1))
							}
						}
					}
				}
				if agree(t, must(New(public)), public, batch) == 0 {
					t.Errorf("key %x accepted nothing, so the comparison is one-sided", public)
				}
				keys++
			}
		}
	}
	if keys != 14+8 {
		t.Errorf("tried %d keys, want the 14 spellings of small order and 8 others", keys)
	}
}

func TestAgreesWithStandardLibrary(t *testing.T) {
	secret := rapid.Custom(func(t *rapid.T) *edwards25519.Scalar {
		if n := rapid.Uint32().Draw(t, "seed"); n%4 != 0 {
			return hashScalar(big.NewInt(int64(n)).Bytes())
		}
		return edwards25519.NewScalar()
	})
	small := rapid.OneOf(rapid.Just(0), rapid.IntRange(0, 7))
	rapid.Check(t, func(t *rapid.T) {
		a := secret.Draw(t, "a")
		public := rapid.SampledFrom(spellings(a, small.Draw(t, "small"))).Draw(t, "A")
		item := rapid.Custom(func(t *rapid.T) Item {
			r := secret.Draw(t, "r")
			commitment := rapid.SampledFrom(spellings(r, small.Draw(t, "small"))).Draw(t, "R")
			item := sign(a, r, public, commitment, [32]byte(rapid.SliceOfN(rapid.Byte(), 32, 32).Draw(t, "message")))
			switch rapid.IntRange(0, 4).Draw(t, "damage") {
			case 3:
				return unreduced(item, rapid.Int64Range(1, 14).Draw(t, "times"))
			case 4:
				bit := rapid.IntRange(0, 511).Draw(t, "bit")
				item.Signature[bit/8] ^= 1 << (bit % 8)
			}
			return item
		})
		agree(t, must(New(public)), public, rapid.SliceOfN(item, 8, 24).Draw(t, "batch"))
	})
}

// Under a key that is the identity, ([S]B, S) is valid for any S, so S can be
// chosen to put the extreme digits and carries in every row.
func TestEdgeScalars(t *testing.T) {
	public := torsion[0].Bytes()
	var batch []Item
	for bit := range uint(253) {
		power := new(big.Int).Lsh(big.NewInt(1), bit)
		for _, n := range []*big.Int{power, new(big.Int).Sub(power, big.NewInt(1)), new(big.Int).Add(power, big.NewInt(1)), new(big.Int).Sub(order, power)} {
			batch = append(batch, sign(edwards25519.NewScalar(), scalar(n), public, spellings(scalar(n), 0)[0], [32]byte{}))
		}
	}
	if got := agree(t, must(New(public)), public, batch); got != len(batch) {
		t.Errorf("accepted %d of %d", got, len(batch))
	}
}

func TestBatchLengthsConcurrently(t *testing.T) {
	public, all := honest(2*chunkSize + 1)
	for i := 2; i < len(all); i += 3 {
		all[i].Message[31]++
	}
	table := must(New(public))
	var wg sync.WaitGroup
	for _, n := range []int{0, 1, 2, chunkSize - 1, chunkSize, chunkSize + 1, len(all)} {
		wg.Go(func() {
			if got := agree(t, table, public, slices.Clone(all[:n])); got != n-n/3 {
				t.Errorf("accepted %d of %d, want %d", got, n, n-n/3)
			}
		})
	}
	wg.Wait()
}

func TestNewRefusesWhatIsNoPoint(t *testing.T) {
	for _, public := range [][]byte{nil, make([]byte, 31), make([]byte, 33), littleEndian(big.NewInt(2))} {
		if _, err := New(public); err == nil {
			t.Errorf("New(%x) succeeded", public)
		}
	}
}

func FuzzVerify(f *testing.F) {
	public, batch := honest(1)
	f.Add([]byte(public), slices.Concat(batch[0].Message[:], batch[0].Signature[:]))
	for _, a := range []*edwards25519.Scalar{edwards25519.NewScalar(), minusOne} {
		for _, public := range slices.Concat(spellings(a, 0), spellings(a, 1), spellings(a, 2)) {
			var items []byte
			for small := range torsion {
				for _, commitment := range spellings(a, small) {
					item := sign(a, a, public, commitment, [32]byte{})
					items = slices.Concat(items, item.Message[:], item.Signature[:])
				}
			}
			f.Add(public, items)
		}
	}
	var table *Table
	f.Fuzz(func(t *testing.T, public, items []byte) {
		public = slices.Concat(public, make([]byte, 32))[:32]
		var batch []Item
		for ; len(items) >= 96; items = items[96:] {
			batch = append(batch, Item{Message: [32]byte(items), Signature: [64]byte(items[32:])})
		}
		if table == nil || table.publicKey != [32]byte(public) {
			table, _ = New(public)
		}
		if table != nil {
			agree(t, table, public, batch)
		} else if slices.ContainsFunc(batch, func(i Item) bool { return ed25519.Verify(public, i.Message[:], i.Signature[:]) }) {
			t.Errorf("New refused key %x, under which a signature verifies", public)
		}
	})
}

// BenchmarkBreakEven reports a signature's cost as a share of crypto/ed25519's, and
// the number of signatures that repay two tables. Each is the best of its rounds.
func BenchmarkBreakEven(b *testing.B) {
	public, batch := honest(16 * chunkSize)
	table := must(New(public))
	build, fast, plain := time.Hour, time.Hour, time.Hour
	best := func(d *time.Duration, n time.Duration, work func()) {
		start := time.Now()
		work()
		*d = min(*d, time.Since(start)/n)
	}
	for b.Loop() {
		best(&build, 1, func() { must(New(public)) })
		for chunk := range slices.Chunk(batch, 64) {
			best(&fast, 64, func() { table.Verify(chunk) })
			best(&plain, 8, func() {
				for i := range chunk[:8] {
					if ed25519.Verify(public, chunk[i].Message[:], chunk[i].Signature[:]) != chunk[i].Valid {
						b.Fatal("the verdicts differ")
					}
				}
			})
		}
	}
	b.ReportMetric(build.Seconds()*1e3, "ms/table")
	b.ReportMetric(fast.Seconds()*1e6, "µs/signature")
	b.ReportMetric(float64(fast)/float64(plain), "of-stdlib")
	b.ReportMetric(float64(2*build)/float64(plain-fast), "break-even")
}
