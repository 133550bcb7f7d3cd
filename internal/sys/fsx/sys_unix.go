//go:build unix

package fsx

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// A handle is a bare descriptor, which saves the system calls of an [os.File].
type handle int

// uninterrupted repeats a system call for as long as a signal interrupts it.
func uninterrupted(call func() (int, error)) (int, error) {
	for {
		n, err := call()
		if !errors.Is(err, syscall.EINTR) {
			return n, err
		}
	}
}

func open(path string, flags int) (int, error) { return openAt(unix.AT_FDCWD, path, flags) }

func openAt(dir int, name string, flags int) (int, error) {
	return uninterrupted(func() (int, error) {
		return unix.Openat(dir, name, syscall.O_RDONLY|syscall.O_CLOEXEC|flags, 0)
	})
}

// openPlainly is [os.Open] without the five system calls that offer a file to Go's poller.
func openPlainly(path string) (*os.File, error) { return openFile(path, 0) }

func openDir(path string) (*os.File, error) { return openFile(path, syscall.O_DIRECTORY) }

func openFile(path string, flags int) (*os.File, error) {
	fd, err := open(path, flags)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), path), nil
}

func (d Dir) openSubfolder(name, path string) (*os.File, error) {
	fd, err := openAt(int(d.file.Fd()), name, syscall.O_DIRECTORY|syscall.O_NOFOLLOW)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), path), nil
}

func (d Dir) openHandle(name string) (handle, int64, error) {
	return openHandleAt(int(d.file.Fd()), name, Child(d.path, name), syscall.O_NOFOLLOW)
}

func openHandle(path string) (handle, int64, error) {
	return openHandleAt(unix.AT_FDCWD, path, path, syscall.O_NOFOLLOW)
}

func openHandleThroughLink(path string) (handle, int64, error) {
	if err := CheckRegular(path); err != nil {
		return -1, 0, err
	}
	return openHandleAt(unix.AT_FDCWD, path, path, 0)
}

// openHandleAt opens the regular file that has a name in dir. Errors call it path.
func openHandleAt(dir int, name, path string, flags int) (handle, int64, error) {
	fd, err := openAt(dir, name, flags|syscall.O_NONBLOCK|syscall.O_NOCTTY)
	if err != nil {
		return -1, 0, openError(path, err)
	}
	var st syscall.Stat_t
	_, err = uninterrupted(func() (int, error) { return 0, syscall.Fstat(fd, &st) })
	if err != nil {
		_ = syscall.Close(fd)
		return -1, 0, openError(path, err)
	}
	if st.Mode&syscall.S_IFMT != syscall.S_IFREG {
		_ = syscall.Close(fd)
		return -1, 0, openError(path, fs.ErrInvalid)
	}
	return handle(fd), st.Size, nil
}

// openError explains why a regular file could not be opened. It names the file's type if
// that is the cause, since systems differ in the errors that they give for it.
func openError(path string, err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return ReadError(path, err)
	}
	info, statErr := os.Lstat(path)
	if statErr == nil && !info.Mode().IsRegular() {
		return notRegular(path, info.Mode())
	}
	return ReadError(path, err)
}

func (h handle) Read(p []byte) (int, error) {
	n, err := uninterrupted(func() (int, error) { return syscall.Read(int(h), p) })
	if n == 0 && err == nil {
		err = io.EOF
	}
	return max(n, 0), err
}

func (h handle) Close() error { return syscall.Close(int(h)) }

func syncDir(dir string) error {
	f, err := os.OpenFile(dir, os.O_RDONLY|syscall.O_DIRECTORY, 0)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	err = f.Sync()
	if errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return nil // this file system cannot sync a folder
	}
	return err
}

// tryLockDir returns a nil release if another holds the lock.
func tryLockDir(dir string) (release func(), err error) {
	fd, err := open(dir, syscall.O_DIRECTORY)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(fd, syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		_ = syscall.Close(fd)
		if errors.Is(err, syscall.EWOULDBLOCK) || errors.Is(err, syscall.EINTR) {
			return nil, nil
		}
		return nil, err
	}
	return func() {
		// A child between fork and exec shares fd, so closing alone may not unlock.
		_ = syscall.Flock(fd, syscall.LOCK_UN)
		_ = syscall.Close(fd)
	}, nil
}

func diskFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) || errors.Is(err, syscall.EFBIG)
}

// markInUse locks f through a second descriptor, so that the lock outlasts f's
// closing. Where there are no locks, nothing is ever taken for a leftover either.
func markInUse(f *os.File) (release func()) {
	fd, err := duplicate(f)
	if err != nil {
		return func() {}
	}
	_ = flock(fd, syscall.LOCK_EX)
	return func() {
		_ = syscall.Flock(fd, syscall.LOCK_UN) // the file has its final name by now, and others may lock it
		_ = syscall.Close(fd)
	}
}

// duplicate returns a second descriptor of f, which no child process inherits.
func duplicate(f *os.File) (int, error) {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	fd, err := syscall.Dup(int(f.Fd()))
	if err != nil {
		return -1, err
	}
	syscall.CloseOnExec(fd)
	return fd, nil
}

// removeUnlessInUse removes a temporary file that no process has marked as in use.
func removeUnlessInUse(path string) {
	fd, err := open(path, syscall.O_NOFOLLOW|syscall.O_NONBLOCK)
	if err != nil {
		return
	}
	defer func() { _ = syscall.Close(fd) }()
	if syscall.Flock(fd, syscall.LOCK_EX|syscall.LOCK_NB) != nil {
		return
	}
	// The name may have passed to a new file since this one was opened.
	var opened, named syscall.Stat_t
	if syscall.Fstat(fd, &opened) != nil || syscall.Lstat(path, &named) != nil {
		return
	}
	if opened.Ino == named.Ino {
		_ = os.Remove(path)
	}
}

func rename(from, to string) error { return os.Rename(from, to) }

// mayBeInUse is false here, where an open file stands in nobody's way.
func mayBeInUse(error) bool { return false }

// storedSpelling leaves a path as it was given.
func storedSpelling(path string) string { return path }
