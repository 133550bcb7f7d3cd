package delegate

import (
	"strings"

	"github.com/zeebo/blake3"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/bech32m"
	"github.com/keyturn/keyturn/internal/text"
)

// A List is a set of keys, to allow or to deny. A nil List holds none.
type List struct {
	hashes map[KeyHash]struct{}
}

// NewList returns the list of those keys.
func NewList(hashes ...KeyHash) *List {
	l := &List{make(map[KeyHash]struct{}, len(hashes))}
	for _, h := range hashes {
		l.hashes[h] = struct{}{}
	}
	return l
}

// ParseList reads one key a line: its hash, or the key itself as "apub1...".
// "#" starts a comment. A line that cannot be read is an error, since passing
// over it would let a denied key in.
func ParseList(data []byte) (*List, error) {
	data, _, err := text.Decode(data)
	if err != nil {
		return nil, err
	}
	l, number := NewList(), 0
	for line := range strings.Lines(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(data))) {
		number++
		line, _, _ = strings.Cut(line, "#")
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		var h KeyHash
		if raw, ok := bech32m.Decode("apub", line); ok {
			h = blake3.Sum256(raw)
		} else if h.UnmarshalText([]byte(line)) != nil {
			return nil, fault.New(fault.Malformed, "bad-key-hash", "the line is neither a key's hash of 64 hex digits nor an apub key").At("", number).
				WithHint("put one key on each line; keyturn custodian deny-list prints such a file")
		}
		l.hashes[h] = struct{}{}
	}
	return l, nil
}

// Contains reports whether the key is on the list.
func (l *List) Contains(h KeyHash) bool {
	if l == nil {
		return false
	}
	_, ok := l.hashes[h]
	return ok
}
