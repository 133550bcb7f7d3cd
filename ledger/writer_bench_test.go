package ledger_test

import (
	"crypto/ed25519"
	"path/filepath"
	"testing"
	"time"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/internal/ledgertest"
)

// BenchmarkAppend reports durable bulk appends as a multiple of B, the rate of
// crypto/ed25519.Verify on one core. The target for Ed25519 is 2.
func BenchmarkAppend(b *testing.B) {
	for _, alg := range []key.Algorithm{key.Ed25519, key.Hybrid} {
		b.Run(string(alg), func(b *testing.B) {
			const batch = 4096
			w := ledgertest.Writer(b, ledger.OpenFile(filepath.Join(b.TempDir(), "audit.jsonl")), ledgertest.Key(b, alg, "a"))
			events, base := ledgertest.Events(batch), writerBaseRate(b)
			b.ReportAllocs()
			for b.Loop() {
				if _, err := w.Append(b.Context(), events...); err != nil {
					b.Fatal(err)
				}
			}
			rate := float64(b.N*batch) / b.Elapsed().Seconds()
			b.ReportMetric(rate, "entries/s")
			b.ReportMetric(rate/base, "B")
		})
	}
}

func writerBaseRate(b *testing.B) float64 {
	const n = 4000
	private, message := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), make([]byte, 32)
	public, sig := ed25519.PublicKey(private[ed25519.SeedSize:]), ed25519.Sign(private, message)
	start := time.Now()
	for range n {
		if !ed25519.Verify(public, message, sig) {
			b.Fatal("the signature does not verify")
		}
	}
	return n / time.Since(start).Seconds()
}
