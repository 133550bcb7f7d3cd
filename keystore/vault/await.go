package vault

import (
	"context"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/backendenv"
	"github.com/keyturn/keyturn/internal/sys/wait"
)

const (
	// confirmations is how many reads in a row must show a write. A load balancer may
	// give each to another node.
	confirmations = 3

	// lagAllowance is how long a node may take to learn of a key that is known to exist.
	lagAllowance = 5 * time.Second

	firstPoll   = 10 * time.Millisecond
	longestPoll = 500 * time.Millisecond
)

// withTimeLimit gives a write and its reading back one time limit.
func withTimeLimit(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(ctx, backendenv.Timeout())
}

// await waits until reads show a write, or ctx ends. A standby forwards a write, and
// then answers reads from a copy that does not have it yet. An error of shows that
// means "no such key" is taken for that too. what names the change, for the error.
func await(ctx context.Context, r ref, what string, shows func() (bool, error)) error {
	inARow := 0
	for misses := 0; inARow < confirmations; {
		shown, err := shows()
		if ranOutOfTime(err) && inARow > 0 { // it has been read back, if less often than wished
			return nil
		}
		if codeOf(err) == "backend-timeout" {
			return notShown(r, what)
		}
		if err != nil && reasonOf(err) != absent {
			return err
		}
		if shown {
			inARow++
			continue
		}
		inARow = 0
		misses++
		if !wait.IfItFits(ctx, pollDelay(misses)) && !isCancelled(ctx) {
			return notShown(r, what)
		}
	}
	return nil
}

func notShown(r ref, what string) *fault.Error {
	return failure("backend-timeout", "Vault at %s did not show %s %s in time", r.addr, what, r.name()).
		WithHint("%s", lagHint(r.family))
}

func lagHint(f family) string {
	return "if that node is a standby that lags, set " + f.addrVariable() +
		" to the active node, or allow longer with KEYTURN_BACKEND_TIMEOUT"
}

func ranOutOfTime(err error) bool {
	return codeOf(err) == "backend-timeout" || codeOf(err) == "backend-throttled"
}

// pollDelay returns the pause after so many answers from a node that is behind.
func pollDelay(misses int) time.Duration { return min(firstPoll<<min(misses-1, 10), longestPoll) }
