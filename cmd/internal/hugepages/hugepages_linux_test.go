package hugepages

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"unsafe"
)

func TestOnRequestFollowsTheSystemsSetting(t *testing.T) {
	setting, _ := os.ReadFile(settingFile) // a kernel without huge pages has no such file
	if want := strings.Contains(string(setting), "[madvise]"); OnRequest() != want {
		t.Errorf("OnRequest() = %v, where the setting is %q", !want, setting)
	}
}

func TestTheKernelTakesTheAdviceIfItHasHugePages(t *testing.T) {
	want := syscall.Madvise(newMapping(t), syscall.MADV_HUGEPAGE) == nil

	AskForStartOfHeap()
	if got := isAdvised(t, &startOfHeap[0]); got != want {
		t.Errorf("the start of the heap is advised: %v, want %v", got, want)
	}

	buffer := newMapping(t)
	if isAdvised(t, &buffer[0]) {
		t.Fatal("new memory is advised already, so this test shows nothing")
	}
	AskFor(buffer)
	if got := isAdvised(t, &buffer[0]); got != want {
		t.Errorf("the buffer is advised: %v, want %v", got, want)
	}
}

// newMapping returns memory from outside the heap, on which no earlier advice can lie.
func newMapping(t *testing.T) []byte {
	t.Helper()
	memory, err := syscall.Mmap(-1, 0, pageSize, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_PRIVATE|syscall.MAP_ANON)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = syscall.Munmap(memory) })
	return memory
}

func TestNothingIsReservedUnderALimit(t *testing.T) {
	for _, resource := range []int{syscall.RLIMIT_AS, syscall.RLIMIT_DATA} {
		var before syscall.Rlimit
		if err := syscall.Getrlimit(resource, &before); err != nil {
			t.Fatal(err)
		}
		ample := syscall.Rlimit{Cur: min(before.Cur, 1<<62), Max: before.Max}
		if err := syscall.Setrlimit(resource, &ample); err != nil {
			t.Fatal(err)
		}
		if MayReserve() {
			t.Errorf("memory may be reserved under a limit on the resource %d", resource)
		}
		if err := syscall.Setrlimit(resource, &before); err != nil {
			t.Fatal(err)
		}
	}
}

// isAdvised reports whether the kernel has noted that huge pages are wanted under a byte.
func isAdvised(t *testing.T, b *byte) bool {
	t.Helper()
	address := uintptr(unsafe.Pointer(b))
	mappings, err := os.ReadFile("/proc/self/smaps")
	if err != nil {
		t.Fatal(err)
	}
	inside := false
	for line := range strings.Lines(string(mappings)) {
		var start, end uintptr
		if n, _ := fmt.Sscanf(line, "%x-%x", &start, &end); n == 2 {
			inside = start <= address && address < end
		}
		if flags, ok := strings.CutPrefix(line, "VmFlags:"); ok && inside {
			return slices.Contains(strings.Fields(flags), "hg")
		}
	}
	t.Fatalf("nothing is mapped at %#x", address)
	return false
}
