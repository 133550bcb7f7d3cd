// Package bech32m is the text form of BIP 350, without its limit of 90 characters,
// which a post-quantum public key exceeds.
package bech32m

import "strings"

// The text is written in groups of five bits, one to a character.
const (
	alphabet  = "qpzry9x8gf2tvdw0s3jn54khce6mua7l"
	groupBits = 5
	groupMask = 1<<groupBits - 1

	checksumGroups   = 6
	checksumConstant = 0x2bc830a3
)

var generator = [...]uint32{0x3b6a57b2, 0x26508e6d, 0x1ea119fa, 0x3d4233dd, 0x2a1462b3}

// Encode returns data as text that starts with the prefix and "1".
func Encode(prefix string, data []byte) string {
	groups := regroup(data, 8, groupBits)
	groups = appendChecksum(prefix, groups)
	text := []byte(prefix + "1")
	for _, group := range groups {
		text = append(text, alphabet[group])
	}
	return string(text)
}

// Decode reverses [Encode], in either letter case.
func Decode(prefix, text string) ([]byte, bool) {
	text = strings.ToLower(text)
	rest, ok := strings.CutPrefix(text, prefix+"1")
	if !ok || len(rest) < checksumGroups {
		return nil, false
	}
	groups := make([]byte, len(rest)-checksumGroups)
	for i := range groups {
		value := strings.IndexByte(alphabet, rest[i])
		if value < 0 {
			return nil, false
		}
		groups[i] = byte(value)
	}
	wholeBytes := len(groups) * groupBits / 8
	data := regroup(groups, groupBits, 8)[:wholeBytes]
	// Encoding it again checks both the checksum and the padding.
	if Encode(prefix, data) != text {
		return nil, false
	}
	return data, true
}

// appendChecksum appends the groups of the checksum over the prefix and the data's groups.
func appendChecksum(prefix string, groups []byte) []byte {
	sum := uint32(1)
	for _, c := range []byte(prefix) {
		sum = addGroup(sum, c>>groupBits)
	}
	sum = addGroup(sum, 0)
	for _, c := range []byte(prefix) {
		sum = addGroup(sum, c&groupMask)
	}
	for _, group := range groups {
		sum = addGroup(sum, group)
	}
	for range checksumGroups {
		sum = addGroup(sum, 0)
	}
	sum ^= checksumConstant
	for i := checksumGroups - 1; i >= 0; i-- {
		groups = append(groups, byte(sum>>(groupBits*i))&groupMask)
	}
	return groups
}

// addGroup shifts one group into a checksum of 30 bits, and folds in the group that falls out.
func addGroup(sum uint32, group byte) uint32 {
	top := sum >> 25
	sum = (sum&0x1ffffff)<<groupBits ^ uint32(group)
	for i, term := range generator {
		if (top>>i)&1 == 1 {
			sum ^= term
		}
	}
	return sum
}

// regroup turns values of fromBits into values of toBits, and pads the last with zeros.
// Neither size may be above 8.
func regroup(in []byte, fromBits, toBits int) []byte {
	var out []byte
	mask := uint32(1)<<toBits - 1
	var buffer uint32
	bufferedBits := 0
	for _, value := range in {
		buffer = buffer<<fromBits | uint32(value)
		bufferedBits += fromBits
		for bufferedBits >= toBits {
			bufferedBits -= toBits
			out = append(out, byte((buffer>>bufferedBits)&mask))
		}
	}
	if bufferedBits > 0 {
		out = append(out, byte((buffer<<(toBits-bufferedBits))&mask))
	}
	return out
}
