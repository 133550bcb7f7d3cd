// Package secondverifier implements docs/history.md and docs/signatures.md, to show that those
// pages say enough. It imports nothing of keyturn, and takes ML-DSA from another library.
//
// It goes on after a broken rule wherever it can, and returns the labels of all that are broken.
// So a test can tell that an example breaks one rule and no other. It is not meant for real use.
package secondverifier

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// An Input says what to verify.
type Input struct {
	Root string // the catalog's folder
	At   time.Time

	Pin         string
	SeenVersion int
	SeenDigest  string

	Kind   string // "file", "atom" or "git"; empty for the history alone
	Target string // below Root, with slashes
	Strict bool
}

type verifier struct {
	Input
	broken []string

	// These are the state after the records read so far.
	last      object
	digests   []string
	keys      map[string]*entry // catalog keys and service keys, by id
	order     []*entry          // in the order of registration
	owners    map[string]*entry // by each id and fingerprint
	sealed    map[string]bool
	withdrawn map[string]bool
	subjects  int
}

// Verify returns the labels of the rules that the input breaks. It is valid if there are none.
func Verify(in Input) []string {
	v := &verifier{
		Input:     in,
		keys:      map[string]*entry{},
		owners:    map[string]*entry{},
		sealed:    map[string]bool{},
		withdrawn: map[string]bool{},
	}
	v.checkHistory()
	if v.broken != nil {
		return v.broken
	}
	switch in.Kind {
	case "file":
		v.checkFile()
	case "atom":
		v.checkAtom()
	case "git":
		v.checkGitObject()
	}
	return v.broken
}

// need notes the rule as broken unless it holds, and returns whether it holds.
func (v *verifier) need(label string, holds bool) bool {
	if !holds && !slices.Contains(v.broken, label) {
		v.broken = append(v.broken, label)
	}
	return holds
}

// An object is a JSON object or a TOML table.
type object = map[string]any

// as returns a value as a T, or the zero T if it is something else.
func as[T any](value any) T {
	t, _ := value.(T)
	return t
}

func is[T any](value any) bool {
	_, ok := value.(T)
	return ok
}

func text(value any) string { return as[string](value) }

func texts(value any) []string {
	var list []string
	for _, item := range as[[]any](value) {
		list = append(list, text(item))
	}
	return list
}

func ascends(list []string) bool {
	return slices.IsSorted(list) && len(slices.Compact(slices.Clone(list))) == len(list)
}

func hexHash(data []byte) string { return fmt.Sprintf("%x", sha256.Sum256(data)) }

// jcs returns the RFC 8785 form, or nil for a value that has none.
func jcs(value any) []byte {
	data, err := json.Marshal(value)
	if err != nil {
		return nil
	}
	canonical := jsontext.Value(data)
	if canonical.Canonicalize() != nil {
		return nil
	}
	return canonical
}

// whole compiles an expression that must match all of a text.
func whole(expression string) *regexp.Regexp { return regexp.MustCompile(`^(?s:` + expression + `)$`) }

var rfc3339 = whole(`\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]([01]\d|2[0-3]):[0-5]\d)`)

func parseTime(s string) (time.Time, bool) {
	t, err := time.Parse(time.RFC3339, s)
	return t, err == nil && rfc3339.MatchString(s)
}

// hasExpired reports whether a record or a key has an expiry that has come.
func (v *verifier) hasExpired(o object) bool {
	expiry, ok := parseTime(text(o["expires_at"]))
	return ok && !v.At.Before(expiry)
}

// decode returns a file's text in UTF-8, without its byte-order mark.
func decode(data []byte) ([]byte, bool) {
	var order binary.ByteOrder
	switch {
	case len(data) < 2:
	case data[0] == 0xff && data[1] == 0xfe, data[0] < utf8.RuneSelf && data[1] == 0:
		order = binary.LittleEndian
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0 && data[1] < utf8.RuneSelf:
		order = binary.BigEndian
	}
	if order == nil {
		return bytes.TrimPrefix(data, []byte("\ufeff")), utf8.Valid(data)
	}
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = order.Uint16(data[2*i:])
	}
	runes := utf16.Decode(units)
	isValid := len(data)%2 == 0 && slices.Equal(utf16.Encode(runes), units)
	return []byte(strings.TrimPrefix(string(runes), "\ufeff")), isValid
}
