package fsx

import (
	"errors"
	"os"
	"testing"
)

// If the waiter took the removed file for the live one, what it wrote there would be lost.
func TestAWaiterNoticesThatTheFileWasRemoved(t *testing.T) {
	t.Chdir(t.TempDir())
	holder, err := LockToWrite(t.Context(), "ledger", 0o644)
	if err != nil {
		t.Fatal(err)
	}
	waiter, err := openRemovable("ledger", false, 0)
	if err != nil {
		t.Fatal(err)
	}
	if err := RemoveLocked("ledger"); err != nil {
		t.Error(err)
	}
	_ = holder.Close()

	locked, err := lockOrClose(t.Context(), waiter, exclusiveLock)
	if err == nil {
		_ = locked.Close()
	}
	if !errors.Is(err, errReplaced) {
		t.Errorf("the waiter got %v, want %v", err, errReplaced)
	}
	if entries, _ := os.ReadDir("."); len(entries) > 0 {
		t.Errorf("the folder holds %v", entries)
	}
}
