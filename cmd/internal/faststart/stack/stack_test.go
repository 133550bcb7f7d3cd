package stack

import (
	"runtime/debug"
	"testing"
	"unsafe"
)

// A compiler that learned to drop the frame would turn the package into nothing, silently.
func TestAfterGrowingTheStackStaysInPlace(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // a collection may shrink a stack

	if !stackMoves(func() {}) {
		t.Fatal("a new goroutine's stack is large enough already, so this test shows nothing")
	}
	if stackMoves(func() { grow(false) }) {
		t.Error("the stack had to grow again")
	}
}

// stackMoves reports whether a new goroutine that has called prepare must enlarge its stack
// for 32 KiB of frames. Go enlarges a stack by moving it.
func stackMoves(prepare func()) bool {
	moved := make(chan bool)
	go func() {
		var local byte
		prepare()
		before := uintptr(unsafe.Pointer(&local))
		descend(32)
		moved <- uintptr(unsafe.Pointer(&local)) != before
	}()
	return <-moved
}

//go:noinline
func descend(kibibytes int) {
	var frame [1 << 10]byte
	if kibibytes > 1 {
		descend(kibibytes - 1)
	}
	keep(frame[:])
}
