package strictjson

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/testing/testenv"
)

func TestRFC8785Vectors(t *testing.T) {
	dir := testenv.Vectors(t, "jcs")
	inputs, _ := filepath.Glob(filepath.Join(dir, "input", "*.json"))
	if len(inputs) == 0 {
		t.Fatal("no vectors")
	}
	for _, path := range inputs {
		input, _ := os.ReadFile(path)
		want, _ := os.ReadFile(filepath.Join(dir, "output", filepath.Base(path)))
		if got, err := Canonical(input); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s: got %s, %v; want %s", filepath.Base(path), got, err, want)
		}
	}
}

var refusals = []struct {
	json, code   string
	line, column int
}{
	{``, "bad-json", 1, 1},
	{"\ufeff{}", "bad-json", 1, 1},
	{"[1,\n ]", "bad-json", 2, 2},
	{`{"a":1,}`, "bad-json", 1, 8},
	{`{"a" 1}`, "bad-json", 1, 6},
	{`{"a":1]`, "bad-json", 1, 7},
	{`["é" 1]`, "bad-json", 1, 6},
	{`"abc`, "bad-json", 1, 5},
	{"\"a\tb\"", "bad-json", 1, 3},
	{`"\x"`, "bad-json", 1, 2},
	{`"\u12G4"`, "bad-json", 1, 2},
	{`01`, "bad-json", 1, 1},
	{`-`, "bad-json", 1, 2},
	{`1.e3`, "bad-json", 1, 3},
	{`1e+`, "bad-json", 1, 4},
	{`NaN`, "bad-json", 1, 1},
	{"{}\r\n{}", "trailing-data", 2, 1},
	{"{}\x00", "trailing-data", 1, 3},
	{"[\n\"a\xff\"]", "bad-unicode", 2, 3},
	{"\"\xed\xa0\x80\"", "bad-unicode", 1, 2},
	{`"\ud800"`, "bad-unicode", 1, 2},
	{`"\ud800\u0041"`, "bad-unicode", 1, 2},
	{`{"\udc00":1}`, "bad-unicode", 1, 3},
	{"{\"a\":1,\n\"b\":2,\n\"\\u0061\":3}", "duplicate-name", 3, 1},
	{`[{"":1,"":1}]`, "duplicate-name", 1, 8},
	{strings.Repeat("[", MaxDepth+1), "too-deep", 1, MaxDepth + 1},
	{`[1, 9007199254740993]`, "lossy-number", 1, 5},
}

func TestRefusals(t *testing.T) {
	for _, c := range refusals {
		_, err := Canonical([]byte(c.json))
		if err == nil {
			t.Errorf("%.40q was accepted", c.json)
		} else if e := fault.From(err, 0, ""); e.Code != c.code || e.Line != c.line || !strings.HasSuffix(e.Message, fmt.Sprintf("(column %d)", c.column)) {
			t.Errorf("%.40q: got %s, %v; want %s at %d:%d", c.json, e.Code, e, c.code, c.line, c.column)
		}
	}
}

// numbers maps each number to its canonical form, or to "" if it is lossy.
var numbers = map[string]string{
	"-0": "0", "-0.00": "0", "0e999999999999999999999": "0", "10.0": "10", "100": "100", "-1.50": "-1.5",
	"0.000001": "0.000001", "0.0000001": "1e-7", "1e20": "100000000000000000000", "1E21": "1e+21", "1e23": "1e+23",
	"100000000000000000000": "100000000000000000000", "9007199254740992": "9007199254740992",
	"5e-324": "5e-324", "1.7976931348623157e308": "1.7976931348623157e+308", "0.10000000000000001": "0.1",
	"1" + strings.Repeat("0", 900) + "e-900": "1", "0." + strings.Repeat("0", 20000) + "25e20001": "2.5",

	"9007199254740993": "", "-9007199254740993.0": "", "9.007199254740993e15": "", "1152921504606846976": "",
	"1.0000000000000001": "", "4503599627370496.5": "", "0.100000000000000001": "", "3.141592653589793238": "",
	"1e400": "", "1.8e308": "", "1e-400": "", "3e-324": "", "1e99999999999999999999": "", "1e-99999999999999999999": "",
}

func TestNumbers(t *testing.T) {
	for number, want := range numbers {
		got, err := Canonical([]byte(number))
		if string(got) != want || err != nil && fault.From(err, 0, "").Code != "lossy-number" {
			t.Errorf("%.40s: got %s, %v; want %q", number, got, err, want)
		}
	}
	for number, safe := range map[string]bool{"9007199254740991": true, "1e20": true, "-9007199254740992": false, "100000000000000000000": false} {
		if _, err := Parse([]byte(number), Options{SafeIntegers: true}); (err == nil) != safe {
			t.Errorf("%s as a safe integer: %v", number, err)
		}
	}
}

func TestReservedNames(t *testing.T) {
	for json, allowed := range map[string]bool{
		`{"s":[{"s":1,"t":2}],"a":"t"}`: true, `{"t":1}`: false, `{"s":1,"a":[{"\u0073":1}]}`: false, `{"a":{"s":1}}`: false,
	} {
		if _, err := Parse([]byte(json), Options{Reserved: []string{"s", "t"}, Exempt: "s"}); (err == nil) != allowed {
			t.Errorf("%s: %v", json, err)
		}
	}
}

func TestDigestLeavesOutMembers(t *testing.T) {
	long := strings.Repeat("x", 3*flushSize)
	v, err := Parse([]byte(`{"z":{"a":[{}],"b":1},"a":"gone","m":{"a":0},"l":"`+long+`"}`), Options{})
	if err != nil {
		t.Fatal(err)
	}
	want := sha256.Sum256([]byte(`{"l":"` + long + `","m":{},"z":{"b":1}}`))
	if v.Digest(v.Get("a"), v.Get("z").Get("a"), v.Get("m").Get("a"), v.Get("absent").Get("a")) != want {
		t.Error("wrong digest")
	}
}

// TestLargeObjects reaches the radix sort, which a fuzzer's small inputs do not.
func TestLargeObjects(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pieces := []string{"a", "b", "same-start", `\u0000`, `\"`, "é", "\uff21", "\ue000", "🌊", `\ud83c\udf0b`, "\U0010ffff", `\u0063`}
	for _, size := range []int{17, 130, 5000} {
		var members []string
		for seen := map[string]bool{}; len(members) < size; {
			name := ""
			for range random.IntN(7) {
				name += pieces[random.IntN(len(pieces))]
			}
			if !seen[name] {
				seen[name], members = true, append(members, `"`+name+`":{"b":[{"k":{"y":1,"x":2}}],"a":{"p":1,"q":2}}`)
			}
		}
		if !agree(t, []byte("{"+strings.Join(members, ",")+"}")) {
			t.Errorf("%d distinct names were refused", size)
		}
		for range 20 {
			if agree(t, []byte("{"+strings.Join(members, ",")+","+members[random.IntN(size)]+"}")) {
				t.Errorf("a duplicate among %d names was accepted", size)
			}
		}
	}
}

// agree compares this package with jsontext, and reports whether it accepted data.
func agree(t *testing.T, data []byte) bool {
	t.Helper()
	want := jsontext.Value(bytes.Clone(data))
	theirs := want.Canonicalize()
	v, err := Parse(data, Options{})
	if err != nil {
		if code := fault.From(err, 0, "").Code; theirs == nil && code != "lossy-number" && code != "too-deep" {
			t.Fatalf("only we refuse %.200q: %v", data, err)
		}
		return false
	}
	if theirs != nil {
		t.Fatalf("only jsontext refuses %.200q: %v", data, theirs)
	}
	// jsontext misreads a number with hundreds of digits, which TestNumbers covers.
	if got := v.Canonical(); !bytes.Equal(got, want) && !bytes.Contains(data, bytes.Repeat([]byte("0"), 700)) {
		t.Fatalf("got %.200s, want %.200s", got, want)
	} else if v.Digest() != sha256.Sum256(got) {
		t.Fatalf("the digest of %.200q is not that of its canonical form", data)
	}
	for child := range v.Children() {
		if !jsontext.Value(child.Raw()).IsValid() || v.Type() == Object && v.Get(child.Name()) != child {
			t.Fatalf("the child at %d of %.200q is misread", child.Start(), data)
		}
	}
	return true
}

func FuzzCanonical(f *testing.F) {
	for _, c := range refusals {
		f.Add([]byte(c.json))
	}
	for number := range numbers {
		if len(number) < 40 {
			f.Add([]byte("[" + number + "]"))
		}
	}
	f.Add([]byte(` { "b" : [ true , false , null , { } , [ ] ] , "a" : { "\uff21" : 1.50 , "🌊" : "\u001f\/\b\u007f\\" , "" : { "d" : 1 , "c" : 2 } } } `))
	f.Fuzz(func(t *testing.T, data []byte) { agree(t, data) })
}

// TestNumbersNearWholeOnes checks the shortcuts of lossy against exact arithmetic.
func TestNumbersNearWholeOnes(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for range 50_000 {
		point := random.IntN(doubleDigits)
		unit := int64(math.Pow10(point))
		digits := (1e15+random.Int64N(99e15-100))/unit*unit + random.Int64N(60) - 30
		number := fmt.Sprintf("%de-%d", digits, point)
		f, _ := strconv.ParseFloat(number, 64)
		written, _ := new(big.Rat).SetString(number)
		canonical, _ := new(big.Rat).SetString(strconv.FormatFloat(f, 'e', -1, 64))
		if want := written.Cmp(canonical) == 0 || !canonical.IsInt(); agree(t, []byte(number)) != want {
			t.Fatalf("%s, which becomes %v: accepted should be %v", number, f, want)
		}
	}
}
