//go:build unix

package fsx

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
)

// openRemovable opens a file to read and write, in a way that lets it be removed meanwhile.
func openRemovable(path string, create bool, perm fs.FileMode) (*os.File, error) {
	if create {
		return os.OpenFile(path, os.O_RDWR|os.O_CREATE, perm)
	}
	return os.OpenFile(path, os.O_RDWR, 0)
}

func removeOpenFile(path string) error { return os.Remove(path) }

// tryLockFile reports false if another holds the lock.
func tryLockFile(f *os.File, kind lockKind) (bool, error) {
	err := flock(int(f.Fd()), kind.flag()|syscall.LOCK_NB)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return false, nil
	}
	return err == nil, err
}

func waitLockFile(f *os.File, kind lockKind) error {
	return flock(int(f.Fd()), kind.flag())
}

func (k lockKind) flag() int {
	if k == exclusiveLock {
		return syscall.LOCK_EX
	}
	return syscall.LOCK_SH
}

func flock(fd, how int) error {
	_, err := uninterrupted(func() (int, error) { return 0, syscall.Flock(fd, how) })
	return err
}

func unlockFile(f *os.File) { _ = syscall.Flock(int(f.Fd()), syscall.LOCK_UN) }

// lacksLocks reports whether an error says that the file system has no locks.
func lacksLocks(err error) bool {
	return errors.Is(err, syscall.ENOLCK) || errors.Is(err, errors.ErrUnsupported)
}
