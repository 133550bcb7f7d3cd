package formatrules

import (
	"maps"
	"slices"
	"strings"
	"testing"
	"time"
)

// The vectors show what their author thought of. These variations have no expected result:
// they put each of many values into each member, and the two verifiers must agree.

var oddValues = []string{
	"", "null", "true", "0", "-0", "2", "1e400", "[]", "{}", "[null]", `[""]`, "[[]]", "[{}]", `{"a":null}`,
	`""`, `" "`, `"a"`, `"AB"`, `"a b"`, `"a/b"`, `"\u00ad"`, `"\ufffd"`, `"e\u0301"`, `"\u2028"`, `"AAAA"`,
	`"alice"`, `"lost"`, `"root"`, `"service"`, `"Ed25519"`, `"ML-DSA-44"`, `["request"]`, quote(someHash),
	quote(now), `"0001-01-01T00:00:00Z"`, `"0000-12-31T23:00:00-01:00"`, `"2030-01-01T00:00:00-00:00"`,
	`"2030-01-01T0:00:00Z"`, `"2030-01-01T00:00:00,5Z"`, `"2030-01-01T00:00:00.Z"`, `"2030-01-01T24:00:00Z"`,
	`"2030-01-01T00:00:00+01:60"`, `"2030-01-01T00:00:00.1+00:01"`,
}

// words returns every text of one to length pieces.
func words(length int, pieces ...string) []string {
	if length == 0 {
		return nil
	}
	all := slices.Clone(pieces)
	for _, word := range words(length-1, pieces...) {
		for _, piece := range pieces {
			all = append(all, word+piece)
		}
	}
	return all
}

func (b *builder) variations() map[string]*vector {
	all := map[string]*vector{}
	vary := func(object, names string, with func(members) *vector) {
		for name := range strings.FieldsSeq(names) {
			for _, value := range oddValues {
				all[object+" "+name+"="+value] = with(members{name: value})
			}
		}
	}
	const ofKeys = "id role algorithm fingerprint revoked public_key backend created_at expires_at revoked_at " +
		"revoked_reason replaces"
	const ofRecords = "format version previous time expires_at catalog algorithms rules keys service_keys seals " +
		"withdrawals"
	seal := seals(fileSubject)
	vary("line", "record signatures", b.lineWith)
	vary("signature", "fingerprint value", b.signatureWith)
	vary("record", ofRecords, func(m members) *vector { return b.second(m) })
	vary("record with a seal", ofRecords, func(m members) *vector { return b.second(seal.with(m)) })
	vary("key", ofKeys, b.keyWith)
	vary("service key", ofKeys+" uses tenant environment not_before", b.serviceWith)
	vary("commit", "format fingerprint value other", func(m members) *vector { return b.commit(b.first, b.alice, m) })

	for _, name := range words(4, "[", "]", "^", "-", `\\`, "a") {
		all["rule "+name] = b.second(rules(members{name: oneEditor}))
	}
	for _, pattern := range words(3, "*", "?", "/h", "note", "ello", "[^a]", "[m-o]") {
		if !strings.HasPrefix(pattern, "/") && strings.Count(pattern, "/") < 2 {
			all["pattern "+pattern] = b.atom(atom{history: b.after(b.first, rules(members{pattern: oneEditor}))})
		}
	}
	for _, rest := range words(4, "T", " ", "9:30:00", "0930", "Z", "+01") {
		all["created_at "+rest] = b.atomWith(members{"created_at": quote("2026-12-20" + rest)})
	}
	return all
}

func TestBothVerifiersAgreeOnVariations(t *testing.T) {
	at := must(time.Parse(time.RFC3339, now))
	b := newBuilder()
	all := b.variations()
	accepted := 0
	for i, name := range slices.Sorted(maps.Keys(all)) {
		if i%7 != 0 && !*large { // a sample keeps the usual run quick
			continue
		}
		root := b.parts.unpack(t, all[name])
		_, err := verifyWithKeyturn(all[name], root, at)
		broken := brokenRules(all[name], root, at)
		if (err == nil) != (broken == nil) {
			t.Errorf("%s: keyturn gives %v, and the second verifier finds %q broken", name, err, broken)
		}
		if err == nil {
			accepted++
		}
	}
	if accepted == 0 {
		t.Error("no variation was accepted, so the two may agree for a wrong reason")
	}
}
