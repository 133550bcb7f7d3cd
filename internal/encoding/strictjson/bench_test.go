package strictjson

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
)

// BenchmarkDigest has the shapes that the comments on shortcuts name, in 10 MB each.
func BenchmarkDigest(b *testing.B) {
	const record = `
    {"id": "Q%d", "labels": {"en": "Station %[1]d", "ja": "\u6f6e\u4f4d"}, "position": [%d.125, -3.50]}`
	for _, shape := range []struct {
		name, brackets string
		item           func(i int) string
	}{
		{"records", "[]", func(i int) string { return fmt.Sprintf(record, i, i%90) }},
		{"huge unsorted object", "{}", func(i int) string { return fmt.Sprintf(`"%x":0`, uint32(i)*2654435761) }},
		{"huge sorted object", "{}", func(i int) string { return fmt.Sprintf(`"%08x":0`, i) }},
		{"tiny objects", "[]", func(int) string { return `{"b":0,"a":0}` }},
		{"long fractions", "[]", func(i int) string { return fmt.Sprintf("%.17g", 1/float64(i+3)) }},
		{"long strings", "[]", func(int) string { return `"` + strings.Repeat("x", 2000) + `"` }},
	} {
		data := []byte{shape.brackets[0]}
		for i := 0; len(data) < 10_000_000; i++ {
			data = append(data, shape.item(i)+","...)
		}
		data[len(data)-1] = shape.brackets[1]

		b.Run(shape.name, func(b *testing.B) {
			for b.Loop() {
				v, err := Parse(data, Options{})
				if err != nil {
					b.Fatal(err)
				}
				v.Digest()
			}
		})
		b.Run(shape.name+" by jsontext", func(b *testing.B) {
			for b.Loop() {
				v := jsontext.Value(bytes.Clone(data))
				if err := v.Canonicalize(); err != nil {
					b.Fatal(err)
				}
				sha256.Sum256(v)
			}
		})
	}
}
