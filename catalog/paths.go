package catalog

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// resolve returns a path in two forms: as it is to be shown, and absolute.
func resolve(path string) (clean, abs string, err error) {
	clean, err = fsx.Clean(path)
	if err != nil {
		return "", "", badPath(err)
	}
	abs, err = fsx.Abs(clean)
	if err != nil {
		return "", "", badPath(err)
	}
	return clean, abs, nil
}

func badPath(err error) error {
	return fault.From(err, fault.Usage, "not-found").WithKind(fault.Usage)
}

// within returns path relative to dir, if it is dir or lies below it. Both are absolute.
func within(dir, path string) (rel string, ok bool) {
	if path == dir {
		return ".", true
	}
	const separator = string(filepath.Separator)
	return strings.CutPrefix(path, strings.TrimSuffix(dir, separator)+separator)
}

func isWithin(dir, path string) bool {
	_, ok := within(dir, path)
	return ok
}

// displayPath returns an absolute path as results give it: relative to the root, if it
// lies there.
func (c *Catalog) displayPath(abs string) string {
	if rel, ok := within(c.root, abs); ok {
		return filepath.ToSlash(rel)
	}
	return abs
}

// exists reports whether anything is at path, be it a link that leads nowhere.
func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func hasAtomFile(dir string) bool { return exists(filepath.Join(dir, atomFile)) }

func isSymlink(mode fs.FileMode) bool { return mode&fs.ModeSymlink != 0 }
