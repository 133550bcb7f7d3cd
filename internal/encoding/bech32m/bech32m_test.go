package bech32m

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"
)

func TestKnownAnswers(t *testing.T) {
	// The second has the 32 groups in falling order.
	falling, _ := hex.DecodeString("ffbbcdeb38bdab49ca307b9ac5a928398a418820")
	if a, b := Encode("a", nil), Encode("abcdef", falling); a != "a1lqfn3a" || b != "abcdef1l7aum6echk45nj3s0wdvt2fg8x9yrzpqzd3ryx" {
		t.Errorf("got %s and %s", a, b)
	}
}

func FuzzRoundTrip(f *testing.F) {
	f.Add([]byte("a key of some length"), 3)
	f.Fuzz(func(t *testing.T, data []byte, at int) {
		text := Encode("apub", data)
		if got, ok := Decode("apub", strings.ToUpper(text)); !ok || !bytes.Equal(got, data) {
			t.Errorf("%s does not decode", text)
		}
		altered := []byte(text)
		altered[uint(at)%uint(len(text))] ^= 1
		for _, bad := range []string{string(altered), "apub1" + string(data) + "!"} {
			if _, ok := Decode("apub", bad); ok {
				t.Errorf("%q decodes", bad)
			}
		}
	})
}
