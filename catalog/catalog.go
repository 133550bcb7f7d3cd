package catalog

import (
	"path/filepath"
	"time"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// Options say how [Open] checks a catalog.
type Options struct {
	// Pin, unless nil, is the digest of a record that the key history must have: the
	// first, or any later one. The catalog must then have a history.
	Pin *trust.Digest

	// Memory is a folder in which the newest record seen is kept for each history, so
	// that an older or a different history is refused later. Without it a pinned
	// verifier cannot tell that revocations are being withheld.
	Memory string

	// History is the key history's file, if it is not in the catalog's root. A
	// manifest there is then ignored if it is another catalog's, and may be as old as
	// the history that lies beside it.
	History string

	// Kept is the file of the verifier's own copy of the history, as package pins gives it
	// for a named pin. The newer of that and the catalog's is used, and a fork is refused.
	// The catalog needs none, and one that starts from another record is passed over.
	Kept string

	// At is the time at which expiry is judged; zero means the time of each call.
	// Revocation does not depend on it.
	At time.Time
}

// A Catalog is the trusted state of a catalog, as [Open] read it.
type Catalog struct {
	// These decide whose signatures count. A stream's catalog has nothing else.
	policy  *trust.Policy
	rules   trust.Rules    // the policy's, copied once
	history *trust.History // nil if there is none
	at      time.Time      // Options.At

	// These say where the catalog lies.
	root        string // absolute
	historyPath string // if it is not the root's own
	isKept      bool   // there is an Options.Kept
	book        *keybook.Book

	// These come from the manifest, ATOMS.yml.
	atomsDir   string   // composition_dir, as an absolute path
	classes    []string // atom_types
	custody    bool     // require_conforming_custody
	unrecorded error    // how the manifest differs from the history, if it does

	// Only signing uses these.
	copies copies
	names  signedNames
}

func newCatalog(policy *trust.Policy, history *trust.History, at time.Time) *Catalog {
	return &Catalog{policy: policy, rules: policy.Rules(), history: history, at: at}
}

// Open reads the catalog at root, verifies its key history and checks that against
// the pin. [Catalog.Check] reports what may still be wrong.
func Open(root string, opts Options) (*Catalog, error) {
	root, abs, err := resolve(root)
	if err != nil {
		return nil, err
	}
	historyInfo := statHistory(abs) // before it is read, so that no change is missed
	book, err := loadBook(root, opts)
	if err != nil {
		return nil, err
	}
	if opts.History != "" {
		book.AllowEarlierManifest()
	}
	c := newCatalog(book.Policy(), book.History, opts.At)
	c.root = abs
	c.historyPath = historyElsewhere(root, opts)
	c.isKept = opts.Kept != ""
	c.book = book
	c.copies.historyInfo = historyInfo
	c.applyManifest()
	return c, nil
}

// loadBook reads the manifest and the history, and checks the pin if there is one.
func loadBook(root string, opts Options) (*keybook.Book, error) {
	if opts.Pin != nil {
		// Load insists on a history whose path it is given.
		return loadPinned(root, opts, func(path string) (*keybook.Book, error) { return keybook.Load(root, path) })
	}
	if opts.Kept != "" {
		return nil, keptWithoutPin()
	}
	return keybook.Load(root, opts.History)
}

// applyManifest takes the settings of ATOMS.yml, if the catalog has one of its own.
func (c *Catalog) applyManifest() {
	c.atomsDir = filepath.Join(c.root, keybook.DefaultAtomsDir)
	manifest := c.book.Manifest
	if manifest == nil {
		return
	}
	if c.historyPath != "" && manifest.Name() != c.policy.Name() {
		return // the history was named apart, and this manifest is another catalog's
	}
	c.atomsDir = filepath.Join(c.root, manifest.AtomsDir)
	c.classes = manifest.Classes
	c.custody = manifest.Custody
	c.unrecorded = c.book.Unrecorded()
}

// Check reports what keeps anything in the catalog from verifying: each change
// to ATOMS.yml that the history does not record, joined, or the history's
// expiry. [Catalog.Verify] fails with the same errors.
func (c *Catalog) Check() error {
	if c.unrecorded != nil {
		return c.unrecorded
	}
	if c.history == nil {
		return nil
	}
	return checkFresh(c.history, c.now(), c.isKept)
}

// Warnings names each rule and setting of the catalog that restricts less than it
// seems to, such as a rule for "*.exe", which selects no plain file.
func (c *Catalog) Warnings() []*fault.Error { return c.book.Warnings() }

// DemandsCustody reports whether ATOMS.yml forbids signing with a key that is kept
// in a file. [Catalog.Sign] and [Catalog.Publish] then refuse a bare private key,
// and a keystore's signer whose backend does not conform. A signer of the caller's
// own type is taken to conform, unless it has a method ConformingCustody() bool that
// says otherwise.
func (c *Catalog) DemandsCustody() bool { return c.custody }

// DefaultKey returns the id of the key that ATOMS.yml would have signers use, or "".
func (c *Catalog) DefaultKey() (string, error) {
	if c.book == nil || c.book.Manifest == nil {
		return "", nil
	}
	return c.book.Manifest.DefaultKey()
}

// DefaultBackend returns the kind of backend in which the ATOMS.yml at root would have new keys
// kept, or "". A catalog may come from anyone, so anything that could be an address is an error.
func DefaultBackend(root string) (string, error) { return keybook.DefaultBackend(root) }

// Root returns the catalog's folder, as an absolute path.
func (c *Catalog) Root() string { return c.root }

// Policy returns a copy of the catalog's keys and rules.
func (c *Catalog) Policy() *trust.Policy { return c.policy.Clone() }

// History returns the verified key history, or nil if the catalog has none.
func (c *Catalog) History() *trust.History { return c.history }

// now returns the time at which expiry is judged.
func (c *Catalog) now() time.Time {
	if c.at.IsZero() {
		return time.Now()
	}
	return c.at
}
