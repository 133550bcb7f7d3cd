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

func uninterrupted(call func() (int, error)) (int, error) {
	for {
		if n, err := call(); !errors.Is(err, syscall.EINTR) {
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

func openDir(path string) (*os.File, error) {
	fd, err := open(path, syscall.O_DIRECTORY)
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
		return -1, 0, refusal(path, err)
	}
	var st syscall.Stat_t
	_, err = uninterrupted(func() (int, error) { return 0, syscall.Fstat(fd, &st) })
	if err == nil && st.Mode&syscall.S_IFMT != syscall.S_IFREG {
		err = fs.ErrInvalid
	}
	if err != nil {
		_ = syscall.Close(fd)
		return -1, 0, refusal(path, err)
	}
	return handle(fd), st.Size, nil
}

// refusal blames the file's type if it can, as systems differ in their errors.
func refusal(path string, err error) error {
	if !errors.Is(err, fs.ErrNotExist) {
		if info, statErr := os.Lstat(path); statErr == nil && !info.Mode().IsRegular() {
			return notRegular(path, info.Mode())
		}
	}
	return readError(path, err)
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
	if err = f.Sync(); errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}

// tryLock returns a nil release if another holds the lock.
func tryLock(dir string) (release func(), err error) {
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
	syscall.ForkLock.RLock()
	fd, err := syscall.Dup(int(f.Fd()))
	if err == nil {
		syscall.CloseOnExec(fd)
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return func() {}
	}
	_, _ = uninterrupted(func() (int, error) { return 0, syscall.Flock(fd, syscall.LOCK_EX) })
	return func() {
		_ = syscall.Flock(fd, syscall.LOCK_UN) // the file has its final name by now, and others may lock it
		_ = syscall.Close(fd)
	}
}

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
	if syscall.Fstat(fd, &opened) == nil && syscall.Lstat(path, &named) == nil && opened.Ino == named.Ino {
		_ = os.Remove(path)
	}
}
