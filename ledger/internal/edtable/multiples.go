package edtable

import (
	"encoding/binary"

	"filippo.io/edwards25519"
	"filippo.io/edwards25519/field"
)

// A scalar is split into signed digits of width bits, each in (-columns, columns].
// A reduced scalar is below 2^253, so its top digit never carries. Wider digits
// save under a tenth of the time for each doubling of the table, which at this
// width takes 1.5 MiB.
const (
	width   = 10
	rows    = (253 + width - 1) / width
	columns = 1 << (width - 1)
)

// multiples holds [(j+1) * 2^(width*i)]P in row i, column j.
type multiples [rows][columns]affine

// An affine is the point (x, y), held as y+x, y-x and 2dxy.
type affine struct{ sum, diff, product field.Element }

// A point is (x/z, y/z) in extended coordinates, with t = xy/z.
type point struct{ x, y, z, t field.Element }

func newMultiples(p *edwards25519.Point) *multiples {
	// The curve's constant d is -121665/121666.
	var one, twoD field.Element
	one.One()
	twoD.Mult32(&one, 121666)
	twoD.Invert(&twoD)
	twoD.Mult32(&twoD, 2*121665)
	twoD.Negate(&twoD)

	m := new(multiples)
	points := make([]point, columns)
	products := make([]field.Element, columns)
	step := new(edwards25519.Point).Set(p) // the first multiple of the current row
	for i := range m {
		q := edwards25519.NewIdentityPoint()
		for j := range points {
			x, y, z, t := q.Add(q, step).ExtendedCoordinates()
			points[j] = point{x: *x, y: *y, z: *z, t: *t}
		}
		step.Double(q)
		normalize(points, products)
		for j := range points {
			m[i][j].set(&points[j].x, &points[j].y, &twoD)
		}
	}
	return m
}

func (a *affine) set(x, y, twoD *field.Element) {
	a.sum.Add(y, x)
	a.diff.Subtract(y, x)
	a.product.Multiply(x, y)
	a.product.Multiply(&a.product, twoD)
}

// addTo adds [s]P to p.
func (m *multiples) addTo(p *point, s *edwards25519.Scalar) {
	digits := signedDigits(s)
	// Fetching every term before the arithmetic lets the cache misses overlap.
	var terms [rows]affine
	for i, digit := range digits {
		size := max(digit, -digit, 1) // the term of a zero digit is fetched and not used
		terms[i] = m[i][size-1]
	}
	for i, digit := range digits {
		if digit != 0 {
			p.add(&terms[i], digit < 0)
		}
	}
}

// signedDigits splits s into its digits, the least significant first. A digit that is
// too large becomes negative, and carries 1 into the next.
func signedDigits(s *edwards25519.Scalar) (digits [rows]int) {
	var padded [32 + 4]byte
	copy(padded[:], s.Bytes())
	carry := 0
	for i := range digits {
		bit := i * width
		word := binary.LittleEndian.Uint32(padded[bit/8:]) >> (bit % 8)
		digit := carry + int(word&(1<<width-1))
		carry = (digit + columns - 1) >> width
		digits[i] = digit - carry<<width
	}
	return digits
}

func (p *point) setIdentity() {
	p.x.Zero()
	p.y.One()
	p.z.One()
	p.t.Zero()
}

// add adds q or -q to p, by the formulas of RFC 8032, section 5.1.4, with one z
// equal to 1. They are complete: they hold for every pair of points on the curve,
// whatever their order, and never make z zero.
func (p *point) add(q *affine, negate bool) {
	var a, b, c, d, e, f, g, h field.Element
	sum := &q.sum
	diff := &q.diff
	dPlusC := &g
	dMinusC := &f
	if negate {
		// The point -q has -x, which swaps y+x with y-x and changes the sign of c.
		sum, diff = diff, sum
		dPlusC, dMinusC = dMinusC, dPlusC
	}
	a.Subtract(&p.y, &p.x)
	b.Add(&p.y, &p.x)
	d.Add(&p.z, &p.z)
	c.Multiply(&p.t, &q.product)
	a.Multiply(&a, diff)
	b.Multiply(&b, sum)
	dPlusC.Add(&d, &c)
	dMinusC.Subtract(&d, &c)
	e.Subtract(&b, &a)
	h.Add(&b, &a)
	p.z.Multiply(&f, &g)
	p.x.Multiply(&e, &f)
	p.y.Multiply(&g, &h)
	p.t.Multiply(&e, &h)
}

// normalize divides each point's x and y by its z, with one inversion in all, and
// leaves z and t as they were. It needs one element of products for each point.
func normalize(points []point, products []field.Element) {
	var all, inverse field.Element
	all.One()
	for i := range points {
		products[i] = all
		all.Multiply(&all, &points[i].z)
	}
	all.Invert(&all)
	for i := len(points) - 1; i >= 0; i-- {
		p := &points[i]
		inverse.Multiply(&all, &products[i])
		all.Multiply(&all, &p.z)
		p.x.Multiply(&p.x, &inverse)
		p.y.Multiply(&p.y, &inverse)
	}
}
