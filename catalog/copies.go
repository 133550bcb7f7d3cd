package catalog

import (
	"os"
	"path/filepath"
	"sync"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/cmdline"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// A folder of downloads often holds a copy of the catalog's history, and that copy can be
// out of date. So signing also consults the other copies that are at hand.

// copies caches the other states of a catalog that a signer has at hand.
type copies struct {
	mu       sync.Mutex
	searched bool
	nearby   []*Catalog // above the root, or around the current folder

	historyInfo os.FileInfo // of the root's history when it was last read; nil if there was none
	reread      *Catalog    // the root as it is now, if its history has changed since Open
}

// checkOtherCopies refuses a key that another copy of the catalog has revoked. It
// also names that copy if only it knows the key.
func (c *Catalog) checkOtherCopies(pub *key.PublicKey) error {
	fingerprint := pub.Fingerprint().String()
	here, knownHere := c.policy.Key(fingerprint)
	if here.Revoked {
		return nil // this copy's own refusal says it better
	}
	for _, other := range c.otherCopies() {
		there, knownThere := other.policy.Key(fingerprint)
		if !knownThere {
			continue
		}
		if there.Revoked {
			return c.outdatedError(other, string(trust.Revoked), "key "+there.ID+" is revoked")
		}
		if !knownHere {
			return c.outdatedError(other, string(trust.UnknownKey), "key "+there.ID+" is registered only")
		}
	}
	return nil
}

// warnIfOutdated tells a signer whose users would get an old history.
func (c *Catalog) warnIfOutdated(r *Result) {
	if c.history == nil {
		return
	}
	for _, other := range c.otherCopies() {
		if other.history != nil && other.history.Head().Version > c.history.Head().Version {
			r.warn(c.outdatedError(other, "history-outdated", "the key history has later records"))
			return
		}
	}
}

// outdatedError says that c is older than current. problem is what is true in current.
func (c *Catalog) outdatedError(current *Catalog, code, problem string) *fault.Error {
	if current.root == c.root {
		return fault.New(fault.Signing, code,
			"%s in the catalog as it is now, which has changed since it was read", problem).
			WithHint("run the command again")
	}
	var files []string
	for _, name := range []string{keybook.ManifestFile, keybook.HistoryFile} {
		if exists(filepath.Join(c.root, name)) {
			files = append(files, filepath.Join(current.root, name))
		}
	}
	return fault.New(fault.Signing, code,
		"%s in %s; the copy of the catalog in %s is out of date", problem, current.root, c.root).
		WithHint("bring the copy up to date with: %s", cmdline.Local().CopyInto(c.root, files...))
}

// otherCopies returns the root as it is now, if it has changed, and the copies nearby.
func (c *Catalog) otherCopies() []*Catalog {
	c.copies.mu.Lock()
	defer c.copies.mu.Unlock()
	if !c.copies.searched {
		c.copies.nearby = c.findNearbyCopies()
		c.copies.searched = true
	}
	if info := statHistory(c.root); historyChanged(c.copies.historyInfo, info) {
		c.copies.historyInfo = info
		c.copies.reread = c.openCopy(c.root)
	}
	if c.copies.reread == nil {
		return c.copies.nearby
	}
	return append([]*Catalog{c.copies.reread}, c.copies.nearby...)
}

// statHistory returns nil if the catalog at root has no history.
func statHistory(root string) os.FileInfo {
	info, err := os.Stat(filepath.Join(root, keybook.HistoryFile))
	if err != nil {
		return nil
	}
	return info
}

// historyChanged compares sizes, which is enough because a history only grows.
func historyChanged(before, now os.FileInfo) bool {
	if now == nil {
		return false
	}
	return before == nil || before.Size() != now.Size()
}

// findNearbyCopies looks above the root, and at and above the current folder.
func (c *Catalog) findNearbyCopies() []*Catalog {
	roots := rootsAbove(c.root)
	if root, ok := keybook.Find("."); ok {
		roots = append(roots, root)
		roots = append(roots, rootsAbove(root)...)
	}
	var found []*Catalog
	seen := map[string]bool{c.root: true}
	for _, root := range roots {
		if seen[root] {
			continue
		}
		seen[root] = true
		if other := c.openCopy(root); other != nil {
			found = append(found, other)
		}
	}
	return found
}

// openCopy returns the catalog at root if it is a state of this one, and nil if not.
func (c *Catalog) openCopy(root string) *Catalog {
	other, err := Open(root, Options{})
	if err != nil || other.policy.Name() != c.policy.Name() {
		return nil
	}
	if c.history == nil {
		return other
	}
	if other.history == nil || other.history.Pin() != c.history.Pin() {
		return nil
	}
	return other
}
