package fsx

import (
	"errors"
	"io/fs"
	"os"
	"runtime"

	"github.com/keyturn/keyturn/fault"
)

// EmptyPath is the error for a path that is "". It never stands for the current
// folder, since it usually comes from a variable that was not set.
func EmptyPath() *fault.Error {
	return fault.New(fault.Usage, "usage", "a path is empty").
		WithHint("check the variable that it comes from; the current folder is written as a dot")
}

// ReadError describes a failed read of path, with the code "not-found" or "unreadable".
func ReadError(path string, err error) error {
	if path == "" {
		return EmptyPath()
	}
	code := "unreadable"
	if errors.Is(err, fs.ErrNotExist) {
		code = "not-found"
	}
	failure := fault.New(fault.Malformed, code, "cannot read: %w", cause(err)).At(path, 0)
	if path == "-" && code == "not-found" {
		return failure.WithHint("here, - is a file's name; %s", howToGiveStdin())
	}
	return failure
}

func howToGiveStdin() string {
	if runtime.GOOS == "windows" {
		return "save standard input to a file, and name that"
	}
	return "for standard input, write /dev/stdin"
}

// WriteError describes a failed write to path, with the code "write-failed".
func WriteError(path string, err error) error {
	if path == "" {
		return EmptyPath()
	}
	err = cause(err)
	if diskFull(err) {
		const message = "cannot write: the disk is full, or a quota is reached: %w"
		return fault.New(fault.Signing, "write-failed", message, err).
			At(path, 0).
			WithHint("free some space and run the command again")
	}
	failure := fault.New(fault.Signing, "write-failed", "cannot write: %w", err).At(path, 0)
	if mayBeInUse(err) {
		return failure.WithHint("check that the file is not read-only, and that no other program has it open")
	}
	return failure
}

func lockError(path string, err error) *fault.Error {
	return fault.New(fault.Signing, "lock-failed", "cannot lock the file: %w", cause(err)).At(path, 0)
}

func tooLarge(path string, limit int64) error {
	return fault.New(fault.Malformed, "too-large", "the file is larger than the limit of %d bytes", limit).At(path, 0)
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

// describe names the type of a file that is not regular.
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
