package faststart

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"unsafe"
)

func TestHugePagesAreAskedForOnlyWhereTheSystemInvitesIt(t *testing.T) {
	setting, _ := os.ReadFile(hugePageSetting) // a kernel without huge pages has no such file
	invited := strings.Contains(string(setting), "[madvise]")

	asked := onHeap != nil && slices.Contains(flagsOfMapping(t, uintptr(unsafe.Pointer(onHeap))), "hg")
	if asked != invited {
		t.Errorf("asked for huge pages: %v, where the system's setting is %q", asked, setting)
	}
}

// flagsOfMapping returns the kernel's flags for the memory at an address.
func flagsOfMapping(t *testing.T, address uintptr) []string {
	t.Helper()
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
			return strings.Fields(flags)
		}
	}
	t.Fatalf("nothing is mapped at %#x", address)
	return nil
}
