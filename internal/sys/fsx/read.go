// Package fsx reads files within limits, writes them whole or not at all, and
// locks folders.
//
// A failed read is a [fault.Malformed] with the code "not-found", "unreadable",
// "symlink", "not-regular" or "too-large". A failed write or lock is a
// [fault.Signing] with the code "write-failed" or "lock-failed". Each names its
// path and wraps the system's error, if there is one. An empty path is a
// [fault.Usage].
//
// A write goes through a temporary file. One that a killed process left behind is
// removed by the next write to that folder, or lock of it.
package fsx

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"

	"github.com/keyturn/keyturn/fault"
)

// ReadFile reads a file or a pipe of at most limit bytes. It follows symbolic
// links, so it suits paths that the user chose.
func ReadFile(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, readError(path, err)
	}
	defer func() { _ = f.Close() }()
	info, err := f.Stat()
	if err != nil {
		return nil, readError(path, err)
	}
	if info.IsDir() {
		return nil, notRegular(path, fs.ModeDir)
	}
	var size int64
	if info.Mode().IsRegular() {
		size = info.Size()
	}
	return readAll(nil, f, path, size, limit)
}

// OpenRegular opens a regular file for reading and returns its size. It refuses
// anything else, never follows a final symbolic link and never waits on a pipe.
// The result must be closed exactly once.
func OpenRegular(path string) (io.ReadCloser, int64, error) { return asReader(openHandle(path)) }

// OpenThroughLink is [OpenRegular], except that it follows a symbolic link.
func OpenThroughLink(path string) (io.ReadCloser, int64, error) {
	return asReader(openHandleThroughLink(path))
}

// OpenRegular is [OpenRegular] for a file in d.
func (d Dir) OpenRegular(name string) (io.ReadCloser, int64, error) {
	return asReader(d.openHandle(name))
}

func asReader(h handle, size int64, err error) (io.ReadCloser, int64, error) {
	if err != nil {
		return nil, 0, err
	}
	return &sized{h, size}, size, nil
}

// ReadThroughLink is [ReadRegular], except that it follows a symbolic link.
func ReadThroughLink(path string, limit int64) ([]byte, error) {
	h, size, err := openHandleThroughLink(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = h.Close() }()
	return readAll(nil, h, path, size, limit)
}

// CheckRegular returns an error if path is, or leads to, anything but a regular
// file: a pipe such as /dev/stdin, say. A path that leads nowhere passes, and is
// left to the call that opens or creates it.
func CheckRegular(path string) error {
	if path == "" {
		return EmptyPath()
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return notRegular(path, info.Mode())
	}
	return nil
}

// sized saves the read that would only find the end of a file: one that falls
// short at just the expected size has found it.
type sized struct {
	handle
	left int64
}

func (s *sized) Read(p []byte) (int, error) {
	n, err := s.handle.Read(p)
	if s.left -= int64(n); err == nil && s.left == 0 && n < len(p) {
		err = io.EOF
	}
	return n, err
}

// ReadRegular reads at most limit bytes of a file that [OpenRegular] would open.
// A longer file is refused.
func ReadRegular(path string, limit int64) ([]byte, error) { return ReadRegularInto(nil, path, limit) }

// ReadRegularInto is [ReadRegular] that uses buf if the file fits in it.
func ReadRegularInto(buf []byte, path string, limit int64) ([]byte, error) {
	h, size, err := openHandle(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = h.Close() }()
	return readAll(buf, h, path, size, limit)
}

// ReadAll reads a stream of at most limit bytes, which errors call name.
func ReadAll(r io.Reader, name string, limit int64) ([]byte, error) {
	return readAll(nil, r, name, 0, limit)
}

// readAll reads r to its end. size is what the system reported, or 0.
func readAll(buf []byte, r io.Reader, path string, size, limit int64) ([]byte, error) {
	if size > limit {
		return nil, tooLarge(path, limit)
	}
	if size == 0 {
		return readStream(r, path, limit)
	}
	data := slices.Grow(buf[:0], int(size)+1)
	n, err := io.ReadAtLeast(r, data[:size+1], int(size))
	data = data[:n]
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, readError(path, err)
	}
	if int64(n) > size { // the file has grown
		return readStream(io.MultiReader(bytes.NewReader(data), r), path, limit)
	}
	// The buffer had room for more, so this is the end: save a system call.
	return data, nil
}

func tooLarge(path string, limit int64) error {
	return fault.New(fault.Malformed, "too-large", "the file is larger than the limit of %d bytes", limit).At(path, 0)
}

// EmptyPath is the error for a path that is "". It never stands for the current
// folder, since it usually comes from a variable that was not set.
func EmptyPath() *fault.Error {
	return fault.New(fault.Usage, "usage", "a path is empty").
		WithHint("check the variable that it comes from; the current folder is written as a dot")
}

func readError(path string, err error) error {
	if path == "" {
		return EmptyPath()
	}
	code := "unreadable"
	if errors.Is(err, fs.ErrNotExist) {
		code = "not-found"
	}
	return fault.New(fault.Malformed, code, "cannot read: %w", cause(err)).At(path, 0)
}

func notRegular(path string, mode fs.FileMode) error {
	if mode&fs.ModeSymlink != 0 {
		return fault.New(fault.Malformed, "symlink", "a symbolic link is not allowed here").At(path, 0).
			WithHint("put the file itself in its place")
	}
	e := fault.New(fault.Malformed, "not-regular", "this is %s, not a regular file", describe(mode)).At(path, 0)
	if mode&fs.ModeNamedPipe != 0 {
		return e.WithHint("a pipe is not read here; save its content to a file, and name that")
	}
	return e
}

func describe(mode fs.FileMode) string {
	switch {
	case mode&fs.ModeSymlink != 0:
		return "a symbolic link"
	case mode.IsDir():
		return "a folder"
	case mode&fs.ModeNamedPipe != 0:
		return "a pipe"
	}
	return "a special file"
}

// cause drops the paths from a system error: they repeat ours or are temporary.
func cause(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	if e, ok := errors.AsType[*os.LinkError](err); ok {
		return e.Err
	}
	return err
}
