package catalog

import (
	"cmp"
	"os"
	"strings"
	"sync"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// A signature binds a file's name and not its folder. If two different files are signed
// under one name, either passes as the other, so signing warns of that.

// maxSearched is how many entries of the catalog's folders are looked at, nearest
// to the root first, for other files of a name. It keeps signing quick in a catalog
// that lies at the top of something huge.
const maxSearched = 50_000

// signedNames remembers what has been signed under each name.
type signedNames struct {
	mu sync.Mutex

	// signatureFiles has the paths of the catalog's signature files, by their base name.
	// It is nil until the catalog has been searched.
	signatureFiles map[string][]string

	// byName has the names whose signature files have been read.
	byName map[string]pathsByHash
}

// pathsByHash gives one file's path for each SHA-256, in hex.
type pathsByHash map[string]string

// warnIfNameReused warns if other content is signed under the name of f, which has just
// been signed. before is the state that its signature file was in.
func (c *Catalog) warnIfNameReused(f *plainFile, before signatureFileState, r *Result) {
	if before == forOtherContent {
		r.warn(nameReused("other content was signed under this name before, and its copies stay valid"))
		return
	}
	c.names.mu.Lock()
	defer c.names.mu.Unlock()
	files := c.signedUnder(f.found.Name)
	own := cmp.Or(f.abs, f.Path)
	files[f.found.SHA256] = own
	for sum, other := range files {
		if sum != f.found.SHA256 && other != own {
			r.warn(nameReused("%s is signed under the same name and has other content", c.displayPath(other)))
			return
		}
	}
}

func nameReused(format string, args ...any) *fault.Error {
	return fault.New(fault.Signing, "name-reused", format+", so either passes as the other", args...).
		WithHint("a signature binds a file's name and not its folder; put the version and the platform in the name")
}

// signedUnder returns the files that are signed under a name. The caller holds c.names.mu.
func (c *Catalog) signedUnder(name string) pathsByHash {
	if c.names.signatureFiles == nil {
		c.names.signatureFiles = c.findSignatureFiles()
		c.names.byName = map[string]pathsByHash{}
	}
	if files, ok := c.names.byName[name]; ok {
		return files
	}
	files := pathsByHash{}
	for _, path := range c.names.signatureFiles[name+sigExt] {
		var f plainFile
		if err := f.readSignatures(path); err != nil {
			continue // what cannot be read draws no warning
		}
		if f.recorded.Catalog == c.policy.Name() && f.recorded.Name == name {
			files[plainHash(f.recorded.SHA256)] = strings.TrimSuffix(path, sigExt)
		}
	}
	c.names.byName[name] = files
	return files
}

// findSignatureFiles searches the catalog breadth first, and groups paths by base name.
func (c *Catalog) findSignatureFiles() map[string][]string {
	byName := map[string][]string{}
	queue := []string{c.root}
	searched := 0
	for len(queue) > 0 && searched < maxSearched {
		dir := queue[0]
		queue = queue[1:]
		entries, _ := os.ReadDir(dir) // what cannot be read draws no warning
		searched += len(entries)
		for _, entry := range entries {
			name := entry.Name()
			switch {
			case entry.IsDir() && name != ".git" && !isSlugAtVersion(name):
				queue = append(queue, fsx.Child(dir, name))
			case strings.HasSuffix(name, sigExt):
				byName[name] = append(byName[name], fsx.Child(dir, name))
			}
		}
	}
	return byName
}
