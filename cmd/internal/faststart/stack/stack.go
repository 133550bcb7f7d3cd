// Package stack makes the main goroutine's stack large enough for ML-DSA, in one step.
//
// Go would otherwise double the stack five times. Each time, it looks up every running function
// in tables that it has to page in first. The package must import nothing, since Go then runs
// its init before the first of those steps.
package stack

func init() { grow(false) }

// grow has a large frame. Go reserves a frame when its function is called, so the array does
// its job without being touched.
//
//go:noinline
func grow(touch bool) {
	if touch {
		var frame [40 << 10]byte
		keep(frame[:])
	}
}

// keep stops the compiler from removing an array that nothing else uses.
//
//go:noinline
func keep([]byte) {}
