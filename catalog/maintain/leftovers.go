package maintain

import (
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// findLeftovers finds the folders under root in which a process that was killed may have
// left temporary files. The function that it returns removes those files.
func findLeftovers(root string) (remove func()) {
	folders := map[string]bool{}
	_ = filepath.WalkDir(root, func(path string, entry fs.DirEntry, _ error) error {
		switch {
		case entry == nil: // the survey reports what cannot be read
		case entry.IsDir() && entry.Name() == ".git":
			return fs.SkipDir
		case strings.HasPrefix(entry.Name(), ".keyturn-"):
			folders[filepath.Dir(path)] = true
		}
		return nil
	})
	return func() {
		for dir := range folders {
			fsx.RemoveLeftovers(dir)
		}
	}
}
