package catalog

import (
	"cmp"
	"context"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/keybook"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// Options say what a catalog is held to.
type Options struct {
	// Pin, unless nil, is the digest that the key history must start from. The
	// catalog must then have a history.
	Pin *trust.Digest

	// Memory is a folder in which the newest record seen is kept for each pin, so
	// that an older or a different history is refused later. Without it a pinned
	// verifier cannot tell that revocations are being withheld.
	Memory string

	// History is the key history's file, if it is not in the catalog's root. A
	// manifest there is then ignored if it is another catalog's.
	History string

	// At is the time at which expiry is judged; zero means the time of each call.
	// Revocation does not depend on it.
	At time.Time
}

// A Catalog is the trusted state of a catalog, as [Open] read it.
type Catalog struct {
	root       string // absolute
	atomsDir   string // absolute
	classes    []string
	custody    bool
	policy     *trust.Policy
	rules      trust.Rules
	history    *trust.History // nil if there is none
	unrecorded error
	at         time.Time

	book        *keybook.Book
	historyPath string // Options.History

	// Only signing uses these.
	copies copies
	names  signedNames
}

// Find returns the root of the catalog that a file or folder lies in: the
// nearest folder upward that has an ATOMS.yml or a key history. One that lies
// among the atoms of another catalog is passed over, so that an atom cannot bring
// its own keys.
func Find(path string) (root string, ok bool) {
	path, err := fsx.Abs(path)
	if err != nil {
		return "", false
	}
	if info, err := os.Stat(path); err != nil || !info.IsDir() {
		path = filepath.Dir(path)
	}
	root, ok = keybook.Find(path)
	for inner := root; ok && inner != filepath.Dir(inner); {
		outer, nested := keybook.Find(filepath.Dir(inner))
		if !nested {
			break
		}
		if amongAtoms(outer, root) {
			root = outer
		}
		inner = outer
	}
	return root, ok
}

// amongAtoms reports whether dir is, or lies in, an atom or the composition_dir
// of the catalog at root.
func amongAtoms(root, dir string) bool {
	c, err := Open(root, Options{})
	if err != nil {
		c = &Catalog{root: root, atomsDir: filepath.Join(root, keybook.DefaultAtomsDir)}
	}
	_, inAtom := c.enclosingAtom(filepath.Join(dir, atomFile))
	_, inAtomsDir := within(c.atomsDir, dir)
	return inAtom || inAtomsDir
}

// Open reads the catalog at root, verifies its key history and holds that to
// the pin. What may still be amiss is reported by [Catalog.Check].
func Open(root string, opts Options) (*Catalog, error) {
	root, abs, err := resolve(root)
	if err != nil {
		return nil, err
	}
	historyPath := opts.History
	if opts.Pin != nil {
		historyPath = cmp.Or(historyPath, filepath.Join(root, keybook.HistoryFile))
	}
	historyInfo := statHistory(abs) // before it is read, so that no change is missed
	book, err := keybook.Load(root, historyPath)
	if err != nil {
		return nil, err
	}
	if opts.Pin != nil {
		if err := checkPin(book.History, *opts.Pin, opts.Memory); err != nil {
			e := fault.From(err, fault.Verification, "pin-memory")
			return nil, e.At(cmp.Or(e.Path, historyPath), e.Line)
		}
	}
	c := &Catalog{root: abs, atomsDir: filepath.Join(abs, keybook.DefaultAtomsDir), policy: book.Policy(), history: book.History, at: opts.At}
	c.rules = c.policy.Rules()
	c.book = book
	c.historyPath = opts.History
	c.copies.historyInfo = historyInfo
	if m := book.Manifest; m != nil && (opts.History == "" || m.Name() == c.policy.Name()) {
		c.atomsDir, c.classes, c.unrecorded = filepath.Join(abs, m.AtomsDir), m.Classes, book.Unrecorded()
		c.custody = m.Custody
	}
	return c, nil
}

// Init starts a catalog's key history with the signer as a maintainer, writes
// an ATOMS.yml if root has none, and returns the pin.
func Init(ctx context.Context, root string, maintainer key.Signer) (trust.Digest, error) {
	now := time.Now().UTC().Truncate(time.Second)
	entry := trust.NewKey(maintainer.Public(), trust.Maintainer)
	entry.CreatedAt = now
	_, change, err := keybook.Init(ctx, root, keybook.InitOptions{
		Now: now,
		FirstKey: func(b *keybook.Book) (trust.Key, error) {
			if _, listed := b.Policy().Key(entry.Fingerprint); listed {
				return trust.Key{}, nil
			}
			return entry, nil
		},
		Keys: func(_ context.Context, k trust.Key) (key.Signer, error) {
			if k.Fingerprint != entry.Fingerprint {
				return nil, nil
			}
			return maintainer, nil
		},
	})
	if err != nil {
		return trust.Digest{}, err
	}
	if !change.Complete {
		return trust.Digest{}, fault.New(fault.Signing, "change-pending", "the first record waits for %s", change.Lacks).
			At(filepath.Join(root, keybook.PendingFile), 0).WithHint("the holders of the listed keys run: keyturn keys approve")
	}
	return change.Digest, nil
}

// Check reports what keeps anything in the catalog from verifying: each change
// to ATOMS.yml that the history does not record, joined, or the history's
// expiry. [Catalog.Verify] fails with the same errors.
func (c *Catalog) Check() error {
	if c.unrecorded != nil || c.history == nil {
		return c.unrecorded
	}
	return c.history.CheckFresh(c.now())
}

// Warnings names each rule and setting of the catalog that restricts less than it
// seems to, such as a rule for "*.exe", which selects no plain file.
func (c *Catalog) Warnings() []*fault.Error { return c.book.Warnings() }

// DemandsCustody reports whether ATOMS.yml forbids signing with a key that is kept
// in a file. [Catalog.Sign] and [Catalog.Publish] then refuse a bare [key.PrivateKey],
// and a keystore's signer whose backend does not conform. A signer of the caller's
// own type is taken to conform, unless it has a method ConformingCustody() bool that
// says otherwise.
func (c *Catalog) DemandsCustody() bool { return c.custody }

// Root returns the catalog's folder, as an absolute path.
func (c *Catalog) Root() string { return c.root }

// Policy returns a copy of the catalog's keys and rules.
func (c *Catalog) Policy() *trust.Policy { return c.policy.Clone() }

// History returns the verified key history, or nil if the catalog has none.
func (c *Catalog) History() *trust.History { return c.history }

func (c *Catalog) now() time.Time {
	if c.at.IsZero() {
		return time.Now()
	}
	return c.at
}

// within returns the absolute path relative to dir, if it is dir or below it.
func within(dir, path string) (rel string, ok bool) {
	if path == dir {
		return ".", true
	}
	return strings.CutPrefix(path, strings.TrimSuffix(dir, string(filepath.Separator))+string(filepath.Separator))
}

// shown returns an absolute path as results give it: relative to the root, if it
// lies there.
func (c *Catalog) shown(abs string) string {
	if rel, ok := within(c.root, abs); ok {
		return filepath.ToSlash(rel)
	}
	return abs
}
