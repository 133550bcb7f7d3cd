package fsx

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
)

const (
	temporaryPrefix   = ".keyturn-"
	temporarySuffix   = ".tmp"
	temporaryAlphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567" // the alphabet of rand.Text

	randomLength = 26 // the least that rand.Text returns

	// guardName has the form of a temporary file, so that it is cleared like one.
	guardName = temporaryPrefix + "CREATINGAFILEWITHOUTAHARDLINK" + temporarySuffix
)

// createTemporary makes a new file in dir, and marks it as in use until release is
// called or the process ends.
func createTemporary(dir string, perm fs.FileMode) (f *os.File, release func(), err error) {
	for {
		path := temporaryPath(dir)
		f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, perm)
		if err != nil {
			return nil, nil, err
		}
		release := markInUse(f)
		if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
			return f, release, nil
		}
		// Another process took it for a leftover just before it was marked.
		release()
		_ = f.Close()
	}
}

// temporaryPath returns a new name in dir, of the form that [RemoveLeftovers] clears.
func temporaryPath(dir string) string {
	return filepath.Join(dir, temporaryPrefix+rand.Text()+temporarySuffix)
}

// isTemporary reports whether a name is one that createTemporary could have chosen.
func isTemporary(name string) bool {
	random, ok := strings.CutPrefix(name, temporaryPrefix)
	if !ok {
		return false
	}
	random, ok = strings.CutSuffix(random, temporarySuffix)
	return ok && len(random) >= randomLength && strings.Trim(random, temporaryAlphabet) == ""
}

// A folder with more entries than largeFolder is searched once in a process's life.
// Otherwise, to write each of its files would take quadratic time.
const largeFolder = 64

// searchedLargeFolders has the path of each large folder that was searched as a key.
var searchedLargeFolders sync.Map

// RemoveLeftovers removes the temporary files that killed processes left in dir. It
// spares those of writes that are under way. A file that cannot be removed is only
// clutter, so nothing is reported.
func RemoveLeftovers(dir string) {
	if _, searched := searchedLargeFolders.Load(dir); searched {
		return
	}
	entries, _ := os.ReadDir(dir)
	if len(entries) > largeFolder {
		searchedLargeFolders.Store(dir, true)
	}
	for _, e := range entries {
		if e.Type().IsRegular() && isTemporary(e.Name()) {
			removeUnlessInUse(filepath.Join(dir, e.Name()))
		}
	}
}
