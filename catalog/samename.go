package catalog

import (
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/fsx"
)

// maxSearched is how many entries of the catalog's folders are looked at, nearest
// to the root first, for other files of a name. It keeps signing quick in a catalog
// that lies at the top of something huge.
const maxSearched = 50_000

// signedNames knows where the signature files of each name lie.
type signedNames struct {
	mu     sync.Mutex
	byName map[string][]string // nil until the catalog has been searched
}

// warnOfNamesake warns if other content is signed under the name of a file that has
// just been signed. A signature binds the name and not the folder, so either file
// would pass as the other.
func (c *Catalog) warnOfNamesake(f *plainFile, r *Result) {
	for _, path := range c.noteSignature(f.abs + sigExt) {
		var other plainFile
		if path == f.abs+sigExt || other.readSignatures(path) != nil || other.doc == nil {
			continue
		}
		sameName := other.recorded.Catalog == f.found.Catalog && other.recorded.Name == f.found.Name
		if sameName && !sameHash(other.recorded.SHA256, f.sum) {
			r.warn(nameReused("%s is signed under the same name and has other content", c.shown(strings.TrimSuffix(path, sigExt))))
			return
		}
	}
}

func nameReused(format string, args ...any) *fault.Error {
	return fault.New(fault.Signing, "name-reused", format+", so either passes as the other", args...).
		WithHint("a signature binds a file's name and not its folder; put the version and the platform in the name")
}

// noteSignature remembers a signature file, and returns those of the same name that
// were known before.
func (c *Catalog) noteSignature(path string) []string {
	c.names.mu.Lock()
	defer c.names.mu.Unlock()
	if c.names.byName == nil {
		c.names.byName = c.findSignatureFiles()
	}
	name := filepath.Base(path)
	known := c.names.byName[name]
	c.names.byName[name] = append(known, path)
	return known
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
