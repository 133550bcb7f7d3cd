package fsx

import (
	"bytes"
	"io"
	"io/fs"
	"os"
	"strings"
)

const (
	// maxStream bounds what is read of a pipe, whose excess shows only by reading it.
	maxStream = 256 << 20

	// maxInMemory is how much of a stream is held before it is known to end. The rest
	// waits on disk, so that an endless stream is refused under a memory cap too.
	// Keys and passphrases have far lower limits, and so never reach the disk.
	maxInMemory = 1 << 20
)

// IsStream reports whether a path names a pipe, a socket or a device such as a
// terminal. Such a thing can be read only once, and nothing lies beside it.
func IsStream(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode()&(fs.ModeNamedPipe|fs.ModeSocket|fs.ModeCharDevice) != 0
}

// IsDescriptor reports whether a path names one of this process's open files, as
// /dev/stdin and a shell's <(...) do. It may lead to a regular file, but not by that
// file's name, and it means something else to a later run.
func IsDescriptor(path string) bool {
	return strings.HasPrefix(path, "/dev/std") ||
		strings.HasPrefix(path, "/dev/fd/") ||
		strings.HasPrefix(path, "/proc/self/fd/")
}

// readStream reads input whose size is not known beforehand.
func readStream(r io.Reader, path string, limit int64) ([]byte, error) {
	limit = min(limit, maxStream)
	r = io.LimitReader(r, limit+1)
	data, err := io.ReadAll(io.LimitReader(r, maxInMemory))
	if err != nil {
		return nil, ReadError(path, err)
	}
	if len(data) == maxInMemory {
		return readLongStream(io.MultiReader(bytes.NewReader(data), r), path, limit)
	}
	if int64(len(data)) > limit {
		return nil, tooLarge(path, limit)
	}
	return data, nil
}

// readLongStream copies a stream to a temporary file, and reads that back if the
// stream ended within the limit.
func readLongStream(r io.Reader, path string, limit int64) ([]byte, error) {
	spool, err := os.CreateTemp("", "keyturn-pipe-")
	if err != nil { // as in a container with no folder that can be written
		return readLongStreamInMemory(r, path, limit)
	}
	if os.Remove(spool.Name()) != nil { // Windows removes no file that is open
		defer os.Remove(spool.Name())
	}
	defer spool.Close()

	size, err := io.Copy(spool, r)
	if diskFull(err) {
		return nil, WriteError(os.TempDir(), err)
	}
	if err != nil {
		return nil, ReadError(path, err)
	}
	if size > limit {
		return nil, tooLarge(path, limit)
	}
	data := make([]byte, size)
	if _, err := spool.ReadAt(data, 0); err != nil {
		return nil, ReadError(path, err)
	}
	return data, nil
}

func readLongStreamInMemory(r io.Reader, path string, limit int64) ([]byte, error) {
	data, err := io.ReadAll(r)
	if err != nil {
		return nil, ReadError(path, err)
	}
	if int64(len(data)) > limit {
		return nil, tooLarge(path, limit)
	}
	return data, nil
}
