package rotation

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
)

// Sweep notes the temporary files under the catalog, which a run that was killed
// may have left. The function that it returns removes those that are still there:
// called when the rotation ends, it spares a write that was merely under way.
func (r *Rotation) Sweep() (remove func()) {
	temporary := regexp.MustCompile(`^\.keyturn-[A-Z2-7]{26,}\.tmp$`)
	var found []string
	_ = filepath.WalkDir(r.Root, func(path string, e fs.DirEntry, err error) error {
		switch {
		case err != nil:
		case e.IsDir() && e.Name() == ".git":
			return fs.SkipDir
		case e.Type().IsRegular() && temporary.MatchString(e.Name()):
			found = append(found, path)
		}
		return nil //nolint:nilerr // the survey reports what cannot be read
	})
	return func() {
		for _, path := range found {
			_ = os.Remove(path) // one that stays is only clutter
		}
	}
}
