package parallel

import (
	"sync/atomic"
	"testing"
)

func TestEachJobRunsOnce(t *testing.T) {
	for _, workers := range []int{0, 1, 3, 200} {
		for _, n := range []int{0, 1, 100} {
			runs := make([]atomic.Int32, n)
			EachOn(workers, n, func(i int) { runs[i].Add(1) })
			for i := range runs {
				if got := runs[i].Load(); got != 1 {
					t.Fatalf("%d workers, %d jobs: job %d ran %d times", workers, n, i, got)
				}
			}
		}
	}
}
