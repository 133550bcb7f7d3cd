package fsx

import "golang.org/x/sys/unix"

// largeBuffer asks for huge pages: faulting in small ones costs more than the read.
func largeBuffer(size int) []byte {
	buf := make([]byte, size)
	_ = unix.Madvise(buf, unix.MADV_HUGEPAGE) // it is only advice
	return buf[:0]
}
