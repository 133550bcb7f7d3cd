package delegate

import (
	"bytes"
	"slices"
	"strings"

	"github.com/zeebo/blake3"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/bech32m"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/mishap"
	"github.com/keyturn/keyturn/key"
)

// A List is a set of keys, to allow or to deny. A nil List holds none.
type List struct {
	hashes   map[KeyHash]struct{}
	warnings []*fault.Error
}

// NewList returns the list of those keys.
func NewList(hashes ...KeyHash) *List {
	l := &List{hashes: make(map[KeyHash]struct{}, len(hashes))}
	for _, h := range hashes {
		l.hashes[h] = struct{}{}
	}
	return l
}

// ParseList reads one key a line: its hash, or the key itself as "apub1...".
// "#" starts a comment. A line that cannot be read is an error, since passing
// over it would let a denied key in. Show the result's [List.Warnings] to the user.
func ParseList(data []byte) (*List, error) {
	data, _, err := text.Decode(data)
	if err != nil {
		return nil, err
	}
	l := NewList()
	if len(bytes.TrimSpace(data)) == 0 {
		l.warn(fault.New(fault.Usage, "empty-list", "the list is empty, so it names no key").
			WithHint("restore it if it was cut short; " +
				"if it is meant to name no key, put a comment in it, such as: # none"))
	}
	withUnixLineEnds := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(data))
	number := 0
	for line := range strings.Lines(withUnixLineEnds) {
		number++
		line, _, _ = strings.Cut(line, "#")
		line = strings.TrimSpace(line)
		if line == "" {
			continue
		}
		if !l.addLine(line, number) {
			return nil, mishap.Explain(badListLine(data, number), data, "a list of keys")
		}
	}
	return l, nil
}

// addLine adds the key on a line, and reports false if the line names none.
func (l *List) addLine(line string, number int) bool {
	if raw, ok := bech32m.Decode("apub", line); ok {
		if _, err := parseKey(encodeBase64(raw)); err != nil {
			l.warn(fault.New(fault.Usage, "unusable-key", "no request can have this key: %v", err).At("", number))
		}
		l.hashes[blake3.Sum256(raw)] = struct{}{}
		return true
	}
	var hash KeyHash
	if err := hash.UnmarshalText([]byte(line)); err != nil {
		return false
	}
	l.hashes[hash] = struct{}{}
	return true
}

// badListLine explains a line that names no key. data is the whole list, and is not blank.
func badListLine(data []byte, number int) error {
	why := "the line is neither a key's hash of 64 hex digits nor an apub key"
	if first := bytes.TrimSpace(data)[0]; first == '{' || first == '[' {
		why = "it is JSON, such as a JWK Set, and not a list of keys"
	}
	return fault.New(fault.Malformed, "bad-key-hash", "%s", why).
		At("", number).
		WithHint("put one key on each line, as the custodian's deny-list command does")
}

const maxListWarnings = 20

func (l *List) warn(w *fault.Error) {
	if len(l.warnings) < maxListWarnings {
		l.warnings = append(l.warnings, w)
	}
}

// Warnings returns the first things that [ParseList] found to have no effect: a
// file that is blank, as one cut short is (the code "empty-list"), and keys that
// cannot sign a request ("unusable-key").
func (l *List) Warnings() []*fault.Error {
	if l == nil {
		return nil
	}
	return slices.Clone(l.warnings)
}

// hasFingerprint reports whether the list has the key's SHA-256 fingerprint, which
// looks just like its hash and is easily written in its place.
func (l *List) hasFingerprint(pub *key.PublicKey) bool {
	return l.Contains(KeyHash(pub.Fingerprint()))
}

// Contains reports whether the key is on the list.
func (l *List) Contains(h KeyHash) bool {
	if l == nil {
		return false
	}
	_, ok := l.hashes[h]
	return ok
}
