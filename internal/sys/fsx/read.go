package fsx

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"
)

// ReadFile reads a file or a pipe of at most limit bytes. It follows symbolic
// links, so it suits paths that the user chose.
func ReadFile(path string, limit int64) ([]byte, error) {
	f, err := openPlainly(path)
	if err != nil {
		return nil, ReadError(path, err)
	}
	defer func() { _ = f.Close() }()
	info, err := f.Stat()
	if err != nil {
		return nil, ReadError(path, err)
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
func OpenRegular(path string) (io.ReadCloser, int64, error) {
	return asReader(openHandle(path))
}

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
	return &sizedReader{handle: h, left: size}, size, nil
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

// A sizedReader saves the read that would only find the end of a file. A read that
// returns less than was asked for, and ends at the expected size, has found it already.
type sizedReader struct {
	handle
	left int64
}

func (s *sizedReader) Read(p []byte) (int, error) {
	n, err := s.handle.Read(p)
	s.left -= int64(n)
	if err == nil && s.left == 0 && n < len(p) {
		err = io.EOF
	}
	return n, err
}

// ReadRegular reads at most limit bytes of a file that [OpenRegular] would open.
// A longer file is refused.
func ReadRegular(path string, limit int64) ([]byte, error) {
	h, size, err := openHandle(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = h.Close() }()
	return readAll(nil, h, path, size, limit)
}

// ReadRegularInto is [ReadRegular] for a file in d. It uses buf if the file fits in it.
func (d Dir) ReadRegularInto(buf []byte, name string, limit int64) ([]byte, error) {
	h, size, err := d.openHandle(name)
	if err != nil {
		return nil, err
	}
	defer func() { _ = h.Close() }()
	return readAll(buf, h, Child(d.path, name), size, limit)
}

// ReadAll reads a stream of at most limit bytes, which errors call name.
func ReadAll(r io.Reader, name string, limit int64) ([]byte, error) {
	return readAll(nil, r, name, 0, limit)
}

// readAll reads r to its end, into buf if it fits. The size is what the system reported,
// or 0 if it is not known.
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
		return nil, ReadError(path, err)
	}
	if int64(n) > size { // the file has grown
		return readStream(io.MultiReader(bytes.NewReader(data), r), path, limit)
	}
	// The buffer had room for more, so this is the end: save a system call.
	return data, nil
}
