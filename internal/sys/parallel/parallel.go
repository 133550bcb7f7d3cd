// Package parallel spreads independent jobs over goroutines.
package parallel

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// Each calls job(0) to job(n-1) on all cores and waits for them.
func Each(n int, job func(i int)) { EachOn(runtime.GOMAXPROCS(0), n, job) }

// EachOn is [Each] with the given number of workers, for jobs that mostly wait.
func EachOn(workers, n int, job func(i int)) {
	var taken atomic.Int64
	work := func() {
		for {
			i := int(taken.Add(1)) - 1
			if i >= n {
				return
			}
			job(i)
		}
	}
	var wg sync.WaitGroup
	for range min(workers, n) - 1 {
		wg.Go(work)
	}
	work() // the caller is one of the workers
	wg.Wait()
}
