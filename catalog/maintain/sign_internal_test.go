package maintain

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
		targets := make([]catalog.Target, 2*max(writers, runtime.GOMAXPROCS(0)))
		items := new(Holder).writeEach("signing", targets, func(int) catalog.Result {
			calls.Add(1)
			return catalog.Result{Errors: []*fault.Error{{Code: code}}}
		})
		last := items[len(items)-1].Result
		if (calls.Load() < int64(len(items))) != stops || (last.Errors[0].Code == "not-attempted") != stops {
			t.Errorf("%s: %d calls, and last %+v", code, calls.Load(), last)
		}
	}
}
