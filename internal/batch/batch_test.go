package batch

import (
	"runtime"
	"sync/atomic"
	"testing"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
)

func TestOnlyABackendsFailureStopsTheRest(t *testing.T) {
	for code, stops := range map[string]bool{"backend-timeout": true, "hash-mismatch": false} {
		var calls atomic.Int64
		items := make([]Item, 2*max(writers, runtime.GOMAXPROCS(0)))
		Write(items, func() {}, func(Item) catalog.Result {
			calls.Add(1)
			return catalog.Result{Errors: []*fault.Error{{Code: code}}}
		})
		if last := items[len(items)-1].Result; (calls.Load() < int64(len(items))) != stops || (last.Errors[0].Code == NotAttempted) != stops {
			t.Errorf("%s: %d calls, and last %+v", code, calls.Load(), last)
		}
	}
}
