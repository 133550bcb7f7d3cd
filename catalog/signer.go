package catalog

import (
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/keybook"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// Signer returns the entry of a key that may sign now, or why it may not. A key is
// also refused if it has been revoked since [Open], or if this catalog is an old
// copy of one that lies above it or around the current folder, and is revoked there.
func (c *Catalog) Signer(pub *key.PublicKey) (trust.Key, error) {
	if c.unrecorded != nil {
		return trust.Key{}, c.unrecorded
	}
	if !pub.Algorithm().IsMLDSA() {
		return trust.Key{}, fault.New(fault.Signing, string(trust.AlgorithmRefused),
			"key %s is %s, and catalogs take ML-DSA keys only", pub.ID(), pub.Algorithm()).
			WithHint("make one with: keyturn keys new --role editor")
	}
	k, registered := c.policy.Key(pub.Fingerprint().String())
	if err := c.checkOtherCopies(pub, registered); err != nil {
		return k, err
	}
	if !registered {
		return k, fault.New(fault.Signing, string(trust.UnknownKey),
			"key %s is not registered in the catalog %s", pub.ID(), c.policy.Name()).
			WithHint("a key counts once it is approved; to propose it as an editor, run: keyturn keys add %s --role editor", pub.ID())
	}
	if status := c.policy.Standing(k, time.Now()); status != trust.OK {
		why := withDetail(status, c.explain(trust.Outcome{KeyID: k.ID, Status: status}, ""))
		return k, fault.New(fault.Signing, string(status), "key %s cannot sign: %s", k.ID, why).
			WithHint("see the catalog's keys with: keyturn status; replace one with: keyturn keys rotate %s", text.ShellWord(k.ID))
	}
	return k, nil
}

// A custodyReporter is a signer that knows how its key is kept. The keystore's do.
type custodyReporter interface {
	ConformingCustody() bool
}

// checkCustody enforces [Catalog.DemandsCustody].
func (c *Catalog) checkCustody(signer key.Signer, k trust.Key) error {
	conforming := true
	switch signer := signer.(type) {
	case custodyReporter:
		conforming = signer.ConformingCustody()
	case *key.PrivateKey:
		conforming = false
	}
	if !c.custody || conforming {
		return nil
	}
	return keybook.FileKeyRefusal(k.ID)
}

// checkOtherCopies refuses a key that another copy of the catalog has revoked. It
// also names that copy if only it knows the key.
func (c *Catalog) checkOtherCopies(pub *key.PublicKey, registered bool) error {
	fingerprint := pub.Fingerprint().String()
	if here, _ := c.policy.Key(fingerprint); here.Revoked {
		return nil
	}
	for _, other := range c.otherCopies() {
		there, known := other.policy.Key(fingerprint)
		switch {
		case known && there.Revoked:
			return c.outdated(other, string(trust.Revoked), "key "+there.ID+" is revoked")
		case known && !registered:
			return c.outdated(other, string(trust.UnknownKey), "key "+there.ID+" is registered only")
		}
	}
	return nil
}

// warnIfOutdated tells a signer whose users would get an old history.
func (c *Catalog) warnIfOutdated(r *Result) {
	for _, other := range c.otherCopies() {
		if c.history != nil && other.history != nil && other.history.Head().Version > c.history.Head().Version {
			r.warn(c.outdated(other, "history-outdated", "the key history has later records"))
			return
		}
	}
}

func (c *Catalog) outdated(current *Catalog, code, problem string) *fault.Error {
	if current.root == c.root {
		return fault.New(fault.Signing, code, "%s in the catalog as it is now, which has changed since it was read", problem).
			WithHint("run the command again")
	}
	var command string
	for _, name := range []string{keybook.ManifestFile, keybook.HistoryFile} {
		if exists(filepath.Join(c.root, name)) {
			command += " " + text.ShellPath(filepath.Join(current.root, name))
		}
	}
	return fault.New(fault.Signing, code, "%s in %s; the copy of the catalog in %s is out of date", problem, current.root, c.root).
		WithHint("bring the copy up to date with: cp%s %s", command, text.ShellPath(c.root))
}

// copies are the other states of a catalog that a signer has at hand.
type copies struct {
	mu       sync.Mutex
	searched bool
	around   []*Catalog // above the root, or around the current folder

	historyInfo os.FileInfo // of the root's history when it was last read; nil if there was none
	reread      *Catalog    // the root as it is now, if its history has changed since Open
}

func (c *Catalog) otherCopies() []*Catalog {
	c.copies.mu.Lock()
	defer c.copies.mu.Unlock()
	if !c.copies.searched {
		c.copies.around = c.findCopiesAround()
		c.copies.searched = true
	}
	if info := statHistory(c.root); historyChanged(c.copies.historyInfo, info) {
		c.copies.historyInfo = info
		c.copies.reread = c.openCopy(c.root)
	}
	if c.copies.reread != nil {
		return append([]*Catalog{c.copies.reread}, c.copies.around...)
	}
	return c.copies.around
}

func statHistory(root string) os.FileInfo {
	info, _ := os.Stat(filepath.Join(root, keybook.HistoryFile)) // nil if there is none
	return info
}

// historyChanged relies on a history only ever growing.
func historyChanged(before, now os.FileInfo) bool {
	return now != nil && (before == nil || before.Size() != now.Size())
}

func (c *Catalog) findCopiesAround() []*Catalog {
	var found []*Catalog
	seen := map[string]bool{}
	for _, start := range []string{filepath.Dir(c.root), "."} {
		root, ok := keybook.Find(start)
		for ok && !seen[root] {
			seen[root] = true
			if root != c.root {
				if other := c.openCopy(root); other != nil {
					found = append(found, other)
				}
			}
			root, ok = keybook.Find(filepath.Dir(root))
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
	if c.history != nil && (other.history == nil || other.history.Pin() != c.history.Pin()) {
		return nil
	}
	return other
}
