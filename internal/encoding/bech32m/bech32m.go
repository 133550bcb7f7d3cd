// Package bech32m is the text form of BIP 350, without its limit of 90 characters,
// which a post-quantum public key exceeds.
package bech32m

import "strings"

const (
	alphabet = "qpzry9x8gf2tvdw0s3jn54khce6mua7l"
	constant = 0x2bc830a3
)

func checksum(prefix string, groups []byte) uint32 {
	sum := uint32(1)
	add := func(group byte) {
		top := sum >> 25
		sum = sum&0x1ffffff<<5 ^ uint32(group)
		for i, g := range [5]uint32{0x3b6a57b2, 0x26508e6d, 0x1ea119fa, 0x3d4233dd, 0x2a1462b3} {
			sum ^= g * (top >> i & 1)
		}
	}
	for _, c := range []byte(prefix) {
		add(c >> 5)
	}
	add(0)
	for _, c := range []byte(prefix) {
		add(c & 31)
	}
	for _, group := range groups {
		add(group)
	}
	return sum ^ constant
}

// regroup turns values of from bits into values of to bits, padded with zeros.
func regroup(in []byte, from, to int) (out []byte) {
	held, n := 0, 0
	for _, v := range in {
		for held, n = held<<from&0xffff|int(v), n+from; n >= to; n -= to {
			out = append(out, byte(held>>(n-to)&(1<<to-1)))
		}
	}
	if n > 0 {
		out = append(out, byte(held<<(to-n)&(1<<to-1)))
	}
	return out
}

// Encode returns data as text that starts with the prefix and "1".
func Encode(prefix string, data []byte) string {
	groups := append(regroup(data, 8, 5), 0, 0, 0, 0, 0, 0)
	sum := checksum(prefix, groups)
	for i := range 6 {
		groups[len(groups)-1-i] = byte(sum >> (5 * i) & 31)
	}
	for i, group := range groups {
		groups[i] = alphabet[group]
	}
	return prefix + "1" + string(groups)
}

// Decode reverses [Encode], in either letter case.
func Decode(prefix, text string) ([]byte, bool) {
	text = strings.ToLower(text)
	rest, ok := strings.CutPrefix(text, prefix+"1")
	if !ok || len(rest) < 6 {
		return nil, false
	}
	groups := []byte(rest[:len(rest)-6])
	for i, c := range groups {
		groups[i] = byte(strings.IndexByte(alphabet, c)) & 31
	}
	data := regroup(groups, 5, 8)[:len(groups)*5/8]
	return data, Encode(prefix, data) == text
}
