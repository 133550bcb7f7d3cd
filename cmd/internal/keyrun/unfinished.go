package keyrun

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/keystore"
)

// Unfinished reports whether an earlier run of the request stored a key and did not end.
func (r *Run) Unfinished(store *keystore.Store) bool {
	_, ok := r.earlierKey(store)
	return ok
}

// AnyUnfinished reports whether any request in the home did not end.
func AnyUnfinished(home string) bool {
	entries, _ := os.ReadDir(filepath.Join(home, "keys")) // a folder that cannot be read shows none
	return slices.ContainsFunc(entries, func(e os.DirEntry) bool {
		return strings.HasPrefix(e.Name(), notePrefix)
	})
}
