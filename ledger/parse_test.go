package ledger

import (
	"bytes"
	"reflect"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
)

func TestParseEntryRefuses(t *testing.T) {
	chain := new(verifyChain).events(verifyKey("a"), 1)
	for _, tt := range []struct{ from, to, code string }{
		{`"sequence":1`, `"sequence":"1"`, "bad-member"},
		{`"sequence":1`, `"sequence":1.0`, "bad-member"},
		{`"sequence":1`, `"sequence":01`, "bad-json"},
		{`"system_time":`, `"system_time":-`, "bad-member"},
		{`"actor":`, `"Actor":`, "missing-member"},
		{`"actor":`, `"\u0061ctor":"x","actor":`, "duplicate-member"},
		{`svc/`, "\t", "bad-json"},
		{`svc/`, `\x`, "bad-json"},
		{`svc/`, "\xed\xa0\x80", "bad-encoding"},
		{`null}`, `null,}`, "bad-json"},
		{`null}`, `null}{}`, "bad-json"},
		{`"read"`, strings.Repeat("[", payloadMaxDepth), "too-deep"},
		{`"read"`, strings.Repeat("1", payloadMaxDigits+1), "too-large"},
		{`"read"`, "0." + strings.Repeat("0", 100000) + "5e100006", "too-large"}, // 500000.0, which strconv reads as 0
		{`"read"`, "1" + strings.Repeat("0", 801) + "e-801", "too-large"},
		{`read`, strings.Repeat("x", maxEntrySize), "too-large"},
		{`read`, strings.Repeat("\x7f", maxEntrySize/2), "too-large"},
	} {
		_, err := ParseEntry(chain.edited(1, tt.from, tt.to).lines[0])
		treeWantCode(t, err, fault.Malformed, tt.code)
	}
	for _, name := range memberNames {
		_, err := ParseEntry(chain.edited(1, `"`+name+`":`, `"other":`).lines[0])
		optional := bytes.Contains(chain.lines[0], []byte(name+`":null`)) || strings.Contains("key_scheme hash_alg sig_format_version", name)
		if (err == nil) != optional {
			t.Errorf("without %s: %v", name, err)
		}
	}
}

func TestParseEntryTakesQuotedClock(t *testing.T) {
	a := verifyKey("a")
	chain := new(verifyChain).events(a, 1).edited(1, `"system_time":`, `"system_time":"`).edited(1, `,"causation_id"`, `","causation_id"`)
	if e := treeMust(ParseEntry(chain.lines[0])); !e.SignedBy(a.Public()) || !e.Time().Equal(verifyMinute(1)) {
		t.Errorf("got %+v", e)
	}
}

func TestPayloadRefusedForWriting(t *testing.T) {
	for _, payload := range []string{`[]`, `null`, `{"a":NaN}`, `{"a":[-Infinity]}`, `{"a":1e400}`, `{"\udc00":1}`, `{"b":{"a":1,"\u0061":1}}`} {
		if _, err := canonicalPayload(nil, []byte(payload), false); err != nil {
			t.Errorf("reading %s: %v", payload, err)
		}
		if _, err := canonicalPayload(nil, []byte(payload), true); err == nil {
			t.Errorf("%s can be written", payload)
		}
	}
}

func TestPayloadLongString(t *testing.T) {
	got := treeMust(canonicalPayload(nil, []byte(`"`+strings.Repeat("a😀", 40000)+`"`), false))
	if string(got) != `"`+strings.Repeat(`a\ud83d\ude00`, 40000)+`"` {
		t.Error("a string was damaged where its pieces meet")
	}
}

func FuzzPayload(f *testing.F) {
	for _, seed := range []string{`{"b":[1.0,-0,1e-7,1E22],"a":{"":null}}`, `{"\ud83d\ude00":"\ud800é\/\u007f","～":true}`, `{"a":1,"a":NaN}`, ` [ ] `} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		canonical, err := canonicalPayload(nil, data, false)
		standard := utf8.Valid(data) && jsontext.Value(data).IsValid(jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
		if err != nil {
			if standard && !strings.HasPrefix(fault.From(err, 0, "").Code, "too-") {
				t.Fatalf("refused JSON: %v", err)
			}
			return
		}
		if !standard && !bytes.Contains(data, []byte("NaN")) && !bytes.Contains(data, []byte("Infinity")) {
			t.Fatal("accepted what is not JSON")
		}
		if again, err := canonicalPayload(nil, canonical, false); err != nil || !bytes.Equal(again, canonical) {
			t.Fatalf("%s became %s, %v", canonical, again, err)
		}
		if _, err := canonicalPayload(nil, data, true); err != nil {
			return
		}
		before, after := jsontext.Value(bytes.Clone(data)), jsontext.Value(canonical)
		if before.Canonicalize() != nil || after.Canonicalize() != nil || !bytes.Equal(before, after) {
			t.Fatalf("%s changed its meaning to %s", before, after)
		}
	})
}

func FuzzParseEntry(f *testing.F) {
	chain := new(verifyChain).add(verifyKey("a"), "é\n\"", `{ "b":1.0, "a":"x y\\" }`)
	f.Add(chain.lines[0])
	f.Add(chain.edited(1, "svc", `\ud800`).edited(1, `"span_id":null`, `"span_id":"", "x":[{}]`).lines[0])
	f.Fuzz(func(t *testing.T, data []byte) {
		e, err := ParseEntry(data)
		if err != nil {
			return
		}
		line := e.AppendJSON(nil)
		again, err := ParseEntry(line)
		if err != nil || bytes.ContainsAny(line, "\r\n") {
			t.Fatalf("wrote %s: %v", line, err)
		}
		e.Payload, again.Payload = treeMust(canonicalPayload(nil, e.Payload, false)), treeMust(canonicalPayload(nil, again.Payload, false))
		if !reflect.DeepEqual(e, again) {
			t.Fatalf("%+v became %+v", e, again)
		}
		if signed, err := e.appendSigned(nil); err == nil {
			_, members, _ := bytes.Cut(signed, []byte{0})
			if want := jsontext.Value(bytes.Clone(members)); want.Canonicalize() != nil || !bytes.Equal(want, members) {
				t.Fatalf("%s is not in the form of RFC 8785", members)
			}
		}
	})
}
