package delegate

import "context"

// Ready returns nil if the verifier can judge requests now. Otherwise it returns the error
// that a good request would get: "lists-unavailable", "history-expired", "replay-unavailable"
// or "replay-memory-full". It suits a load balancer's check, and remembers nothing.
//
// A [ReplayMemory] is asked if it has the method Ready(context.Context) error.
func (v *Verifier) Ready(ctx context.Context) error {
	now := v.cfg.Now()
	if _, _, err := v.currentLists(); err != nil {
		return err
	}
	if v.cfg.Roots != nil {
		if err := v.cfg.Roots.latest().checkFresh(now); err != nil {
			return err
		}
	}
	switch memory := v.cfg.Replay.(type) {
	case *localMemory:
		return memory.checkRoom(now)
	case interface{ Ready(context.Context) error }:
		if err := memory.Ready(ctx); err != nil {
			return replayFailure(err)
		}
	}
	return nil
}
