package cli

import (
	"os"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// readInput reads a file, or stdin for "-".
func readInput(path string, limit int64) ([]byte, error) {
	if path == "-" {
		return fsx.ReadAll(os.Stdin, "stdin", limit)
	}
	return fsx.ReadFile(path, limit)
}

// parseFile reads an input and parses it, and names it in any error.
func parseFile[T any](path string, limit int64, parse func([]byte) (T, error)) (value T, err error) {
	data, err := readInput(path, limit)
	if err != nil {
		return value, err
	}
	if value, err = parse(data); err != nil {
		e := fault.From(err, fault.Malformed, "malformed")
		return value, e.At(path, e.Line)
	}
	return value, nil
}
