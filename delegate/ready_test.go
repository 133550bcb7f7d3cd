package delegate

import (
	"testing"
	"time"
)

func TestAFullMemoryIsReadyAgainWithoutARequest(t *testing.T) {
	now := epoch
	v := verifierAt(&now, Config{Replay: NewReplayMemory(1)})
	expect := func(want string) {
		t.Helper()
		if err := v.Ready(t.Context()); code(err) != want {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	expect("")
	must(v.Verify(signed(newSession(), now)))
	expect("replay-memory-full")
	now = now.Add(maxClockDrift + time.Minute)
	expect("")
}
