package hugepages

import (
	"syscall"
	"unsafe"
)

const (
	settingFile = "/sys/kernel/mm/transparent_hugepage/enabled"

	pageSize = 2 << 20
	heapStep = 4 << 20 // Go maps its heap in aligned steps of this size

	// A huge page is not worth making if the heap is this close to its end.
	littleRoom = 350 << 10

	madviseCollapse = 25 // MADV_COLLAPSE, which Linux has from 6.1
)

// OnRequest reports whether the system gives huge pages to programs that ask. With its other
// two settings, the heap has them already or the administrator wants none.
func OnRequest() bool {
	fd, err := syscall.Open(settingFile, syscall.O_RDONLY|syscall.O_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer func() { _ = syscall.Close(fd) }()
	var setting [64]byte
	n, err := syscall.Read(fd, setting[:])
	return err == nil && string(setting[:n]) == "always [madvise] never\n"
}

// MayReserve reports whether memory that is never touched is free of cost. Under "ulimit -v" or
// "ulimit -d" it counts, so reserving more than a run needs could end that run.
func MayReserve() bool {
	return isUnlimited(syscall.RLIMIT_AS) && isUnlimited(syscall.RLIMIT_DATA)
}

func isUnlimited(resource int) bool {
	const infinity = ^uint64(0)
	var limit syscall.Rlimit
	return syscall.Getrlimit(resource, &limit) == nil && limit.Cur == infinity
}

// AskFor asks for huge pages under a buffer that is still untouched. The advice stays
// with that memory when Go reuses it.
func AskFor(buffer []byte) { _ = syscall.Madvise(buffer, syscall.MADV_HUGEPAGE) }

// startOfHeap is a variable of the package so that what it points to lies in the heap.
var startOfHeap *[16 << 10]byte

// AskForStartOfHeap asks for huge pages under the part of the heap that is used first.
func AskForStartOfHeap() {
	startOfHeap = new([16 << 10]byte)
	address := uintptr(unsafe.Pointer(startOfHeap)) //nolint:gosec // only the number is used
	advise(address-address%heapStep, heapStep, syscall.MADV_HUGEPAGE)

	// That serves only the memory that is still untouched. Where the heap has begun, its small
	// pages have to be copied into a huge one.
	used := address % pageSize
	if pageSize-used > littleRoom {
		advise(address-used, pageSize, madviseCollapse)
	}
}

func advise(start, length, advice uintptr) {
	_, _, _ = syscall.RawSyscall(syscall.SYS_MADVISE, start, length, advice)
}
