package rotation

import (
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// Sweep finds the folders under the catalog in which a run that was killed may have
// left temporary files. The function that it returns removes those files.
func (r *Rotation) Sweep() (remove func()) {
	folders := map[string]bool{}
	_ = filepath.WalkDir(r.Root, func(path string, e fs.DirEntry, err error) error {
		switch {
		case err != nil:
		case e.IsDir() && e.Name() == ".git":
			return fs.SkipDir
		case strings.HasPrefix(e.Name(), ".keyturn-"):
			folders[filepath.Dir(path)] = true
		}
		return nil //nolint:nilerr // the survey reports what cannot be read
	})
	return func() {
		for dir := range folders {
			fsx.RemoveLeftovers(dir)
		}
	}
}
