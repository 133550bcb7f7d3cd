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
	fewNames          = 16   // up to this many are sorted by insertion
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

// offset returns where a name starts in text.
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
	switch c {
	case end:
		return 0
	case 0xEE, 0xEF:
		return c + 8
	}
	return c + 1
}

// compare orders two names whose first skip bytes are the same.
func (n *names) compare(a, b nameRef, skip int) int {
	x, xEnd := n.from(a, skip)
	y, yEnd := n.from(b, skip)
	for i := 0; ; i++ {
		xRank := rank(x[i], xEnd)
		yRank := rank(y[i], yEnd)
		if xRank != yRank || xRank == 0 {
			return int(xRank) - int(yRank)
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

// insertionSort sorts a few names that share skip bytes. Unlike the library's sort, it
// meets each repeated name on the way, so that finding one needs no second pass.
func insertionSort[T nameRef | uint64](n *names, refs []T, skip int) (duplicate int) {
	for i := 1; i < len(refs); i++ {
		for j := i; j > 0; j-- {
			a := nameRef(refs[j-1])
			b := nameRef(refs[j])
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
//
// Shortcut: it sorts integers, which lie side by side in memory. Comparing the names
// themselves makes a huge unsorted object take about twice as long.
func (n *names) sortKeyed(keyed []uint64, skip int) (duplicate int) {
	for ; len(keyed) > fewNames; skip += 4 {
		for i, k := range keyed {
			keyed[i] = n.fourRanks(nameRef(k), skip)<<32 | uint64(nameRef(k))
		}
		radixSort(keyed, topByte)

		var majority []uint64 // the run that the next round sorts
		for rest := keyed; len(rest) > 0; {
			run := firstRun(rest)
			rest = rest[len(run):]
			namesEnded := byte(run[0]>>32) == 0
			switch {
			case len(run) == 1:
				continue
			case namesEnded:
				return max(n.offset(nameRef(run[0])), n.offset(nameRef(run[1])))
			case len(run) > len(keyed)/2:
				majority = run
			default:
				if duplicate := n.sortKeyed(run, skip+4); duplicate != 0 {
					return duplicate
				}
			}
		}
		keyed = majority
	}
	return insertionSort(n, keyed, skip)
}

// firstRun returns the names at the start of keyed that have the same four ranks.
func firstRun(keyed []uint64) []uint64 {
	size := 1
	for size < len(keyed) && keyed[size]>>32 == keyed[0]>>32 {
		size++
	}
	return keyed[:size]
}

// fourRanks packs the ranks of the four bytes after skip, with zeros beyond the name's end.
func (n *names) fourRanks(ref nameRef, skip int) (ranks uint64) {
	name, end := n.from(ref, skip)
	for i := 0; i < 4 && name[i] != end; i++ {
		ranks |= uint64(rank(name[i], end)) << (24 - 8*i)
	}
	return ranks
}

// topByte is the shift of the most significant byte of a uint64.
const topByte = 56

// radixSort sorts in place by the upper 32 bits, starting with the byte at shift.
//
// Shortcut: with the library's sort, a huge unsorted object of 50 MB takes 1.2 times as long.
func radixSort(keyed []uint64, shift int) {
	const worthCounting = 128
	if len(keyed) < worthCounting {
		slices.Sort(keyed)
		return
	}
	// There is a bucket for each value of the byte. It is filled from next up to end.
	var next, end [256]int32
	for _, k := range keyed {
		end[byte(k>>shift)]++
	}
	for bucket := 1; bucket < len(end); bucket++ {
		next[bucket] = end[bucket-1]
		end[bucket] += end[bucket-1]
	}
	start := int32(0)
	for bucket := range end {
		for ; next[bucket] < end[bucket]; next[bucket]++ {
			// Swap keys into their own buckets until one turns up that belongs here.
			k := keyed[next[bucket]]
			for home := byte(k >> shift); home != byte(bucket); home = byte(k >> shift) {
				k, keyed[next[home]] = keyed[next[home]], k
				next[home]++
			}
			keyed[next[bucket]] = k
		}
		if shift > 32 && end[bucket]-start > 1 {
			radixSort(keyed[start:end[bucket]], shift-8)
		}
		start = end[bucket]
	}
}
