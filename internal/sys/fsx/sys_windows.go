package fsx

import (
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/windows"
)

type handle struct{ *os.File }

func openPlainly(path string) (*os.File, error) { return os.Open(path) }

func openDir(path string) (*os.File, error) { return os.Open(path) }

func (Dir) openSubfolder(_, path string) (*os.File, error) {
	return os.OpenFile(path, os.O_RDONLY|windows.O_FILE_FLAG_OPEN_REPARSE_POINT, 0)
}

func (d Dir) openHandle(name string) (handle, int64, error) { return openHandle(Child(d.path, name)) }

func openHandle(path string) (handle, int64, error) {
	return openHandleWith(path, windows.O_FILE_FLAG_OPEN_REPARSE_POINT)
}

func openHandleThroughLink(path string) (handle, int64, error) { return openHandleWith(path, 0) }

func openHandleWith(path string, flags int) (handle, int64, error) {
	f, err := os.OpenFile(path, os.O_RDONLY|flags, 0)
	if err != nil {
		return handle{}, 0, ReadError(path, err)
	}
	info, err := f.Stat()
	if err != nil {
		_ = f.Close()
		return handle{}, 0, ReadError(path, err)
	}
	if !info.Mode().IsRegular() {
		_ = f.Close()
		return handle{}, 0, notRegular(path, info.Mode())
	}
	return handle{File: f}, info.Size(), nil
}

// syncDir only checks that dir exists: Windows cannot sync a folder.
func syncDir(dir string) error {
	_, err := os.Stat(dir)
	return err
}

// tryLockDir returns a nil release if another holds the lock. The lock is the
// existence of a kernel object named after the folder's identity, so it covers
// every spelling of the path, on this machine.
func tryLockDir(dir string) (release func(), err error) {
	f, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	var id windows.ByHandleFileInformation
	if err := windows.GetFileInformationByHandle(windows.Handle(f.Fd()), &id); err != nil {
		return nil, err
	}
	eventName := fmt.Sprintf(`Global\keyturn-%x-%x-%x`, id.VolumeSerialNumber, id.FileIndexHigh, id.FileIndexLow)
	name, err := windows.UTF16PtrFromString(eventName)
	if err != nil {
		return nil, err
	}
	event, err := windows.CreateEvent(nil, 0, 0, name)
	if err != nil && event != 0 {
		_ = windows.CloseHandle(event)
	}
	if errors.Is(err, windows.ERROR_ALREADY_EXISTS) || errors.Is(err, windows.ERROR_ACCESS_DENIED) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return func() { _ = windows.CloseHandle(event) }, nil
}

func diskFull(err error) bool {
	return errors.Is(err, windows.ERROR_DISK_FULL) || errors.Is(err, windows.ERROR_HANDLE_DISK_FULL) ||
		errors.Is(err, windows.ERROR_DISK_QUOTA_EXCEEDED)
}

// markInUse has nothing to do on Windows, where a leftover is known by its age.
func markInUse(*os.File) (release func()) { return func() {} }

func removeUnlessInUse(path string) {
	if info, err := os.Lstat(path); err == nil && time.Since(info.ModTime()) > time.Minute {
		_ = os.Remove(path)
	}
}
