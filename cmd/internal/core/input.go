package core

import (
	"os"
	"slices"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// ReadInput reads a file, or stdin for "-".
func ReadInput(path string, limit int64) ([]byte, error) {
	if path == "-" {
		return fsx.ReadAll(os.Stdin, "stdin", limit)
	}
	return fsx.ReadFile(path, limit)
}

// ParseFile reads an input and parses it, and names it in any error.
func ParseFile[T any](path string, limit int64, parse func([]byte) (T, error)) (value T, err error) {
	data, err := ReadInput(path, limit)
	if err != nil {
		return value, err
	}
	value, err = parse(data)
	if err != nil {
		e := fault.From(err, fault.Malformed, "malformed")
		return value, e.At(path, e.Line)
	}
	return value, nil
}

// IsStdin reports whether a path is one of the names of standard input.
func IsStdin(path string) bool {
	return path == "-" || path == "/dev/stdin" || path == "/dev/fd/0" || path == "/proc/self/fd/0"
}

// CheckOneStdin refuses to read standard input for two things, of which the second would be empty.
func CheckOneStdin(paths ...string) error {
	first := slices.IndexFunc(paths, IsStdin)
	if first >= 0 && slices.ContainsFunc(paths[first+1:], IsStdin) {
		return Usage("standard input is named for two things, and can be read only once").
			WithHint("give one of them as a file")
	}
	return nil
}

// IsPipedInput reports whether path is stdin or a pipe, which has no folder and can be
// read only once.
func IsPipedInput(path string) bool {
	return path == "-" || fsx.IsStream(path) || fsx.IsDescriptor(path)
}
