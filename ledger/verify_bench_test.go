package ledger

import (
	"bytes"
	"crypto/ed25519"
	"strings"
	"testing"
	"time"
)

// BenchmarkVerify reports entries a second as a multiple of B, the rate of
// crypto/ed25519.Verify on one core.
func BenchmarkVerify(b *testing.B) {
	for _, bb := range []struct {
		name, label string
		entries     int
		export      bool
	}{{"ed25519", "a", 30000, false}, {"ed25519-export", "a", 30000, true}, {"hybrid", "ax", 5000, false}} {
		b.Run(bb.name, func(b *testing.B) {
			s := verifyKey(bb.label)
			chain := new(verifyChain).events(s, bb.entries)
			text := chain.text()
			if bb.export {
				text = []byte("[" + strings.ReplaceAll(string(bytes.Join(chain.lines, []byte(",\n"))), `,"`, ",\n    \"") + "]")
			}
			b.ReportAllocs()
			for b.Loop() {
				if _, err := Verify(b.Context(), ReadFrom("", bytes.NewReader(text)), verifyPins(s), VerifyOptions{}); err != nil {
					b.Fatal(err)
				}
			}
			rate := float64(b.N*bb.entries) / b.Elapsed().Seconds()
			b.ReportMetric(rate, "entries/s")
			b.ReportMetric(rate/verifyBaseRate(b), "B")
		})
	}
}

func verifyBaseRate(b *testing.B) float64 {
	const rounds = 2000
	private, message := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), make([]byte, 32)
	sig, start := ed25519.Sign(private, message), time.Now()
	for range rounds {
		if !ed25519.Verify(ed25519.PublicKey(private[ed25519.SeedSize:]), message, sig) {
			b.Fatal("a good signature failed")
		}
	}
	return rounds / time.Since(start).Seconds()
}
