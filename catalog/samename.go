package catalog

import (
	"os"
	"strings"
	"sync"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// maxSearched is how many entries of the catalog's folders are looked at, nearest
// to the root first, for other files of a name. It keeps signing quick in a catalog
// that lies at the top of something huge.
const maxSearched = 50_000

// signedNames knows what has been signed under each name.
type signedNames struct {
	mu     sync.Mutex
	unread map[string][]string          // paths of signature files, by their name; nil before the search
	signed map[string]map[string]string // by name and then by SHA-256, one file that has both
}

// warnOfNamesake warns if other content is signed under the name of a file that has
// just been signed. A signature binds the name and not the folder, so either file
// would pass as the other.
func (c *Catalog) warnOfNamesake(f *plainFile, r *Result) {
	c.names.mu.Lock()
	defer c.names.mu.Unlock()
	files := c.signedUnder(f.found.Name)
	files[f.found.SHA256] = f.abs
	for sum, other := range files {
		if sum != f.found.SHA256 && other != f.abs {
			r.warn(nameReused("%s is signed under the same name and has other content", c.shown(other)))
			return
		}
	}
}

func nameReused(format string, args ...any) *fault.Error {
	return fault.New(fault.Signing, "name-reused", format+", so either passes as the other", args...).
		WithHint("a signature binds a file's name and not its folder; put the version and the platform in the name")
}

// signedUnder returns the files that are signed under a name, by their SHA-256.
func (c *Catalog) signedUnder(name string) map[string]string {
	if c.names.unread == nil {
		c.names.unread = c.findSignatureFiles()
		c.names.signed = map[string]map[string]string{}
	}
	if files, ok := c.names.signed[name]; ok {
		return files
	}
	files := map[string]string{}
	for _, path := range c.names.unread[name+sigExt] {
		var f plainFile
		if f.readSignatures(path) == nil && f.recorded.Catalog == c.policy.Name() && f.recorded.Name == name {
			files[plainHash(f.recorded.SHA256)] = strings.TrimSuffix(path, sigExt)
		}
	}
	c.names.signed[name] = files
	return files
}

func (c *Catalog) findSignatureFiles() map[string][]string {
	byName := map[string][]string{}
	searched := 0
	for queue := []string{c.root}; len(queue) > 0 && searched < maxSearched; queue = queue[1:] {
		entries, _ := os.ReadDir(queue[0]) // what cannot be read draws no warning
		searched += len(entries)
		for _, e := range entries {
			path := fsx.Child(queue[0], e.Name())
			switch {
			case e.IsDir() && e.Name() != ".git" && !isSlugAtVersion(e.Name()):
				queue = append(queue, path)
			case strings.HasSuffix(e.Name(), sigExt):
				byName[e.Name()] = append(byName[e.Name()], path)
			}
		}
	}
	return byName
}
