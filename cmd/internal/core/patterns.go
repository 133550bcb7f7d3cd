package core

import (
	"runtime"

	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// ShellLeavesPatterns is true where a program is handed *.zip as it was typed.
const ShellLeavesPatterns = runtime.GOOS == "windows"

// ExpandPatterns replaces each pattern among the paths with the paths that match it.
func ExpandPatterns(paths ...string) ([]string, error) {
	var expanded []string
	for _, path := range paths {
		matches, err := fsx.Glob(path)
		if err != nil {
			return nil, err
		}
		for _, match := range matches {
			if match != path {
				match = text.Operand(match) // a file named - is not standard input
			}
			expanded = append(expanded, match)
		}
	}
	return expanded, nil
}
