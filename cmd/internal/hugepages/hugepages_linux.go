package faststart

import (
	"syscall"
	"unsafe"
)

const (
	hugePageSetting = "/sys/kernel/mm/transparent_hugepage/enabled"

	hugePage = 2 << 20
	heapStep = 4 << 20 // Go maps its heap in aligned steps of this size

	// A huge page is not worth making if the heap is this close to its end.
	littleRoom = 350 << 10

	madviseCollapse = 25 // MADV_COLLAPSE, which Linux has from 6.1
)

// onHeap points into the start of the heap.
var onHeap *[16 << 10]byte

// useHugePages asks Linux to back the start of the heap with huge pages, so that one page
// fault does the work of hundreds. This is only advice, and a refusal costs nothing but time.
func useHugePages() {
	if !hugePagesAreOnRequest() {
		return
	}
	onHeap = new([16 << 10]byte)
	address := uintptr(unsafe.Pointer(onHeap)) //nolint:gosec // only the number is used

	advise(address-address%heapStep, heapStep, syscall.MADV_HUGEPAGE)

	// That serves only the memory that is still untouched. Where the heap has begun, its small
	// pages have to be copied into a huge one.
	used := address % hugePage
	if hugePage-used > littleRoom {
		advise(address-used, hugePage, madviseCollapse)
	}
}

func advise(start, length, advice uintptr) {
	_, _, _ = syscall.RawSyscall(syscall.SYS_MADVISE, start, length, advice)
}

// hugePagesAreOnRequest reports whether the system gives huge pages to programs that ask. With
// its other two settings, the heap has them already or the administrator wants none.
func hugePagesAreOnRequest() bool {
	fd, err := syscall.Open(hugePageSetting, syscall.O_RDONLY|syscall.O_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer func() { _ = syscall.Close(fd) }()
	var setting [64]byte
	n, err := syscall.Read(fd, setting[:])
	return err == nil && string(setting[:n]) == "always [madvise] never\n"
}
