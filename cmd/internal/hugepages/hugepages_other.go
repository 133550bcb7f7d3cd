//go:build !linux

package hugepages

// OnRequest reports whether the system gives huge pages to programs that ask.
func OnRequest() bool { return false }

// MayReserve reports whether memory that is never touched is free of cost.
func MayReserve() bool { return false }

// AskFor asks for huge pages under a buffer.
func AskFor([]byte) {}

// AskForStartOfHeap asks for huge pages under the part of the heap that is used first.
func AskForStartOfHeap() {}
