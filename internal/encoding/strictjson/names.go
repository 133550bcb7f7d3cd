package strictjson

import (
	"encoding/binary"
	"slices"
)

// names holds the names of the objects that are being read, and sorts them by
// UTF-16 code unit.
type names struct {
	text    []byte
	open    []nameRef
	decoded []byte   // for each name with escapes: its offset in four bytes, its text, endOfName
	keyed   []uint64 // scratch for sorting: four ranks of a name, then its nameRef
}

// A nameRef is the offset of a name in text or, with isDecoded, in decoded.
type nameRef uint32

const (
	isDecoded nameRef = 1 << 31
	endOfName         = 0xFF // not a byte of UTF-8
	fewNames          = 16
)

// push adds the name at text[start:end] and returns it unescaped.
func (n *names) push(start, end int, escaped bool) []byte {
	n.open = roomFor(n.open, 1)
	if !escaped {
		n.open = append(n.open, nameRef(start))
		return n.text[start+1 : end-1]
	}
	at := len(n.decoded)
	n.open = append(n.open, nameRef(at)|isDecoded)
	n.decoded = binary.LittleEndian.AppendUint32(roomFor(n.decoded, end-start+4), uint32(start))
	n.decoded = append(unquote(n.decoded, n.text, start), endOfName)
	return n.decoded[at+4 : len(n.decoded)-1]
}

func (n *names) offset(ref nameRef) int {
	if ref&isDecoded == 0 {
		return int(ref)
	}
	return int(binary.LittleEndian.Uint32(n.decoded[ref&^isDecoded:]))
}

// from returns a name without its first skip bytes. It runs up to the byte end.
func (n *names) from(ref nameRef, skip int) (name []byte, end byte) {
	if ref&isDecoded == 0 {
		return n.text[int(ref)+1+skip:], '"'
	}
	return n.decoded[int(ref&^isDecoded)+4+skip:], endOfName
}

// rank orders the bytes of UTF-8 as UTF-16 orders their characters, with 0 for
// the end of a name. The two differ in one thing: U+E000 to U+FFFF, which start
// with 0xEE or 0xEF, follow the characters that need surrogates.
func rank(c, end byte) byte {
	switch {
	case c == end:
		return 0
	case c&^1 == 0xEE:
		return c + 8
	}
	return c + 1
}

// compare orders two names whose first skip bytes are the same.
func (n *names) compare(a, b nameRef, skip int) int {
	x, xEnd := n.from(a, skip)
	y, yEnd := n.from(b, skip)
	for i := 0; ; i++ {
		if p, q := rank(x[i], xEnd), rank(y[i], yEnd); p != q || p == 0 {
			return int(p) - int(q)
		}
	}
}

// sort orders the names of one object. It returns the offset of a name that
// repeats another, or 0.
func (n *names) sort(refs []nameRef) (duplicate int) {
	if len(refs) <= fewNames {
		return insertionSort(n, refs, 0)
	}
	n.keyed = roomFor(n.keyed[:0], len(refs))
	for _, ref := range refs {
		n.keyed = append(n.keyed, uint64(ref))
	}
	duplicate = n.sortKeyed(n.keyed, 0)
	for i, k := range n.keyed {
		refs[i] = nameRef(k)
	}
	return duplicate
}

func insertionSort[T nameRef | uint64](n *names, refs []T, skip int) (duplicate int) {
	for i := 1; i < len(refs); i++ {
		for j := i; j > 0; j-- {
			a, b := nameRef(refs[j-1]), nameRef(refs[j])
			order := n.compare(a, b, skip)
			if order == 0 {
				return max(n.offset(a), n.offset(b))
			}
			if order < 0 {
				break
			}
			refs[j-1], refs[j] = refs[j], refs[j-1]
		}
	}
	return 0
}

// sortKeyed sorts names that share skip bytes by their next four, and then each
// run that is still equal. It recurses only on runs of at most half the names,
// so long names cannot exhaust the stack.
func (n *names) sortKeyed(keyed []uint64, skip int) (duplicate int) {
	for ; len(keyed) > fewNames; skip += 4 {
		for i, k := range keyed {
			keyed[i] = n.fourRanks(nameRef(k), skip)<<32 | uint64(nameRef(k))
		}
		radixSort(keyed, 56)
		var major []uint64
		for rest := keyed; len(rest) > 0; {
			size := 1
			for size < len(rest) && rest[size]>>32 == rest[0]>>32 {
				size++
			}
			switch run := rest[:size]; {
			case size == 1:
			case byte(run[0]>>32) == 0:
				return max(n.offset(nameRef(run[0])), n.offset(nameRef(run[1])))
			case size > len(keyed)/2:
				major = run
			default:
				if duplicate = n.sortKeyed(run, skip+4); duplicate != 0 {
					return duplicate
				}
			}
			rest = rest[size:]
		}
		keyed = major
	}
	return insertionSort(n, keyed, skip)
}

func (n *names) fourRanks(ref nameRef, skip int) (ranks uint64) {
	name, end := n.from(ref, skip)
	for i := 0; i < 4 && name[i] != end; i++ {
		ranks |= uint64(rank(name[i], end)) << (24 - 8*i)
	}
	return ranks
}

// radixSort sorts in place by the upper 32 bits, starting with the byte at shift.
func radixSort(keyed []uint64, shift int) {
	if len(keyed) < 128 {
		slices.Sort(keyed)
		return
	}
	var next, end [256]int32
	for _, k := range keyed {
		end[byte(k>>shift)]++
	}
	for b := 1; b < len(end); b++ {
		next[b] = end[b-1]
		end[b] += end[b-1]
	}
	start := int32(0)
	for b := range end {
		for ; next[b] < end[b]; next[b]++ {
			k := keyed[next[b]]
			for to := byte(k >> shift); to != byte(b); to = byte(k >> shift) {
				k, keyed[next[to]] = keyed[next[to]], k
				next[to]++
			}
			keyed[next[b]] = k
		}
		if shift > 32 && end[b]-start > 1 {
			radixSort(keyed[start:end[b]], shift-8)
		}
		start = end[b]
	}
}
