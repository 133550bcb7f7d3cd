package delegate

import (
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/testing/servicehistory"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// BenchmarkVerify measures requests whose Permit the verifier already knows.
func BenchmarkVerify(b *testing.B) { benchmarkVerify(b, newSession(), Config{}) }

// BenchmarkVerifyPinned does the same for a root that a key history registers.
func BenchmarkVerifyPinned(b *testing.B) {
	root := must(key.Generate(key.Ed25519))
	h := servicehistory.New(b).Add(root, trust.RequestUse)
	session := must(NewSession(root.Public(), appKey, []Proof{permitFor(root, "Write")}, epoch))
	b.Run("without", func(b *testing.B) { benchmarkVerify(b, session, Config{MinWork: NoWork}) })
	b.Run("with", func(b *testing.B) {
		benchmarkVerify(b, session, Config{MinWork: NoWork, Roots: must(NewRoots(h.Pin(), h.History))})
	})
}

func benchmarkVerify(b *testing.B, session *Session, cfg Config) {
	now := epoch
	verifier := verifierAt(&now, cfg)
	must(verifier.Verify(signed(session, now)))
	b.ReportAllocs()
	for b.Loop() {
		b.StopTimer()
		now = now.Add(time.Millisecond)
		request := signed(session, now)
		b.StartTimer()
		must(verifier.Verify(request, "Write"))
	}
}
