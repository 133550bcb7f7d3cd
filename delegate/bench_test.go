package delegate

import (
	"testing"
	"time"
)

// BenchmarkVerify measures requests whose Permit the verifier already knows.
func BenchmarkVerify(b *testing.B) {
	now := epoch
	session := newSession()
	verifier := verifierAt(&now, Config{})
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
