// Package hugepage asks for memory in huge pages. In a virtual machine, faulting in
// small ones can cost more than the work that fills them.
package hugepage

import "runtime"

// Buffer returns an empty slice with room for size bytes.
func Buffer(size int) []byte {
	buf := make([]byte, size)
	advise(buf)
	return buf[:0]
}

// Reserve leaves the heap that much free room, for many small allocations to come.
func Reserve(size int) {
	Buffer(size)
	runtime.GC()
}
