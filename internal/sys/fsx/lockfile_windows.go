package fsx

import (
	"errors"
	"io/fs"
	"math"
	"os"
	"path/filepath"

	"golang.org/x/sys/windows"
)

// openRemovable shares the right to delete, which [os.OpenFile] withholds.
func openRemovable(path string, create bool, _ fs.FileMode) (*os.File, error) {
	name, err := windows.UTF16PtrFromString(path)
	if err != nil {
		return nil, err
	}
	var disposition uint32 = windows.OPEN_EXISTING
	if create {
		disposition = windows.OPEN_ALWAYS
	}
	h, err := windows.CreateFile(name, windows.GENERIC_READ|windows.GENERIC_WRITE,
		windows.FILE_SHARE_READ|windows.FILE_SHARE_WRITE|windows.FILE_SHARE_DELETE,
		nil, disposition, windows.FILE_ATTRIBUTE_NORMAL, 0)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(h), path), nil
}

// removeOpenFile moves the file aside first. On some file systems a removed file keeps its name
// until the last handle is closed. Whoever waited for the lock would take it for the live file,
// and what they wrote would vanish with it.
func removeOpenFile(path string) error {
	aside := temporaryPath(filepath.Dir(path))
	if err := os.Rename(path, aside); err != nil {
		return err
	}
	return os.Remove(aside)
}

// lockedByte lies far beyond any content, since Windows bars reading a locked range.
func lockedByte() *windows.Overlapped { return &windows.Overlapped{OffsetHigh: math.MaxInt32} }

// tryLockFile reports false if another holds the lock.
func tryLockFile(f *os.File, kind lockKind) (bool, error) {
	flags := kind.flag() | windows.LOCKFILE_FAIL_IMMEDIATELY
	err := windows.LockFileEx(windows.Handle(f.Fd()), flags, 0, 1, 0, lockedByte())
	if errors.Is(err, windows.ERROR_LOCK_VIOLATION) {
		return false, nil
	}
	return err == nil, err
}

func waitLockFile(f *os.File, kind lockKind) error {
	return windows.LockFileEx(windows.Handle(f.Fd()), kind.flag(), 0, 1, 0, lockedByte())
}

func (k lockKind) flag() uint32 {
	if k == exclusiveLock {
		return windows.LOCKFILE_EXCLUSIVE_LOCK
	}
	return 0
}

func unlockFile(f *os.File) { _ = windows.UnlockFileEx(windows.Handle(f.Fd()), 0, 1, 0, lockedByte()) }

// lacksLocks reports whether an error says that the file system has no locks.
func lacksLocks(err error) bool {
	return errors.Is(err, errors.ErrUnsupported) || errors.Is(err, windows.ERROR_INVALID_FUNCTION)
}
