//go:build unix

package fsx

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
)

func openRemovable(path string, create bool, perm fs.FileMode) (*os.File, error) {
	if create {
		return os.OpenFile(path, os.O_RDWR|os.O_CREATE, perm)
	}
	return os.OpenFile(path, os.O_RDWR, 0)
}

func lockFile(f *os.File, exclusive, wait bool) (got bool, err error) {
	how := syscall.LOCK_SH
	if exclusive {
		how = syscall.LOCK_EX
	}
	if !wait {
		how |= syscall.LOCK_NB
	}
	_, err = uninterrupted(func() (int, error) { return 0, syscall.Flock(int(f.Fd()), how) })
	if !wait && errors.Is(err, syscall.EWOULDBLOCK) {
		return false, nil
	}
	return err == nil, err
}

func unlockFile(f *os.File) { _ = syscall.Flock(int(f.Fd()), syscall.LOCK_UN) }

func lacksLocks(err error) bool {
	return errors.Is(err, syscall.ENOLCK) || errors.Is(err, errors.ErrUnsupported)
}
