package catalog

import (
	"crypto/sha256"
	"io/fs"
	"path/filepath"
	"slices"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/encoding/tomldoc"
	"github.com/keyturn/keyturn/internal/sys/filehash"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

const (
	atomFormat   = "keyturn-atom-v1"
	maxAtomFiles = 100_000
)

// An atom is an envelope with the hashes of the files beside it.
type atom struct {
	*envelope
	dir   string      // absolute
	files []atomEntry // all but atom.toml
	asset *atomEntry  // the file that content_hash is of; nil for a historic atom without one
}

// An atomEntry is one file of an atom.
type atomEntry struct {
	name string // relative to the atom's folder, with slashes
	sum  filehash.Sum
}

// readAtom reads an atom, hashes its files, and sets its id, rule and hash in r. It does
// not compare content_hash. The atom may keep buf.
func (c *Catalog) readAtom(t Target, r *Result, buf []byte) (*atom, error) {
	if t.refusal != nil {
		return nil, t.refusal
	}
	dir, err := fsx.OpenDir(t.abs)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	e, err := c.readEnvelope(dir, t, r, buf)
	if err != nil {
		return nil, err
	}
	a := &atom{envelope: e, dir: t.abs}
	if err := a.hashFiles(dir, "", t.Path); err != nil {
		return nil, err
	}
	a.asset, err = e.findAsset(a.files)
	if err != nil {
		return nil, err
	}
	r.Rule = c.rules.ForAtom(e.class, e.slug)
	if a.asset != nil {
		r.SHA256 = a.asset.sum.String()
	}
	if e.doc.Root().Get("signatures").Kind() != tomldoc.Missing {
		r.warn(fault.New(fault.Verification, "unsupported-signatures",
			`signatures in this layout are not supported and do not count; keyturn reads [signature."KEY-ID"]`).
			At("", e.doc.Line("signatures")))
	}
	return a, nil
}

// hashFiles adds the files below dir to the atom. prefix is the path of dir in the atom,
// with a final slash unless it is empty. atomPath is the atom's folder as errors show it.
func (a *atom) hashFiles(dir fsx.Dir, prefix, atomPath string) error {
	entries, err := dir.Entries()
	if err != nil {
		return err
	}
	for _, entry := range entries {
		name := prefix + entry.Name()
		if name == atomFile {
			continue
		}
		if err := a.checkEntry(entry, name, atomPath); err != nil {
			return err
		}
		if entry.IsDir() {
			if err := a.hashSubfolder(dir, entry.Name(), name+"/", atomPath); err != nil {
				return err
			}
			continue
		}
		sum, err := hashFile(dir.OpenRegular, entry.Name())
		if err != nil {
			return err
		}
		a.files = append(a.files, atomEntry{name: name, sum: sum})
	}
	return nil
}

func (a *atom) hashSubfolder(parent fsx.Dir, name, prefix, atomPath string) error {
	dir, err := parent.Subfolder(name)
	if err != nil {
		return err
	}
	defer dir.Close()
	return a.hashFiles(dir, prefix, atomPath)
}

// checkEntry refuses what an atom may not hold. name is the entry's path in the atom.
func (a *atom) checkEntry(entry fs.DirEntry, name, atomPath string) error {
	switch {
	case isSymlink(entry.Type()):
		return symlinkError(filepath.Join(atomPath, name))
	case !utf8.ValidString(name):
		return fault.New(fault.Verification, "bad-file-name", "its name is not UTF-8").
			At(filepath.Join(atomPath, name), 0).
			WithHint("rename it")
	case entry.Name() == atomFile:
		return fault.New(fault.Verification, "nested-atom", "an atom cannot hold another").
			At(filepath.Join(atomPath, name), 0).
			WithHint("move the inner atom out")
	case len(a.files) == maxAtomFiles:
		return fault.New(fault.Malformed, "too-large", "the atom has more than %d files", maxAtomFiles).
			WithHint("pack them into an archive")
	}
	return nil
}

// subject reduces the atom, with the given hashes of its files, to the digest of
// {"files":{...},"metadata":{...}} in the form of RFC 8785.
func (a *atom) subject(files []atomEntry) (*subject, error) {
	list, err := canonicalFileList(files)
	if err != nil {
		return nil, err
	}
	body := slices.Insert(list, 0, []byte(`{"files":`)...)
	body = append(body, `,"metadata":`...)
	body, err = a.doc.AppendCanonical(body, signatureKey)
	if err != nil {
		return nil, err
	}
	body = append(body, '}')
	return &subject{format: atomFormat, digest: sha256.Sum256(body), doc: a.doc}, nil
}

// canonicalFileList returns the JSON object that maps each file's name to its hash.
func canonicalFileList(files []atomEntry) ([]byte, error) {
	const usualSubjectSize = 768 // leaves room for the metadata that the caller appends
	list := make(jsontext.Value, 0, usualSubjectSize)
	list = append(list, '{')
	for i, file := range files {
		if i > 0 {
			list = append(list, ',')
		}
		list, _ = jsontext.AppendQuote(list, file.name) // checkEntry has refused invalid UTF-8
		list = append(list, `:"`...)
		list = append(list, file.sum.String()...)
		list = append(list, '"')
	}
	list = append(list, '}')
	if len(files) <= 1 {
		return list, nil // there is nothing to sort
	}
	if err := list.Canonicalize(); err != nil {
		return nil, err
	}
	return list, nil
}

// lacksHash reports whether the atom has an asset and an empty content_hash.
func (a *atom) lacksHash() bool {
	return a.asset != nil && a.contentHash == ""
}

// checkHash compares content_hash with the asset, unless it is empty.
func (a *atom) checkHash(t Target) *fault.Error {
	if a.contentHash == "" || sameHash(a.contentHash, a.asset.sum) {
		return nil
	}
	e := diagnoseHashMismatch(fsx.OpenRegular, filepath.Join(a.dir, a.asset.name), a.asset.name, a.contentHash)
	if e == nil {
		e = differentHash(a.asset.name, a.contentHash, a.asset.sum).
			WithHint("restore the file; if you changed it on purpose, run: keyturn canonicalize --force %s",
				text.ShellPath(t.Path))
	}
	return e.At("", a.doc.Line("content_hash"))
}

// fillHash records the asset's hash in the document.
func (a *atom) fillHash() (changed bool, err error) {
	if a.asset == nil || sameHash(a.contentHash, a.asset.sum) {
		return false, nil
	}
	a.contentHash = a.asset.sum.String()
	if err := a.doc.SetString("content_hash", a.contentHash, "version"); err != nil {
		return false, err
	}
	return true, nil
}

// save replaces atom.toml. The temporary file lies outside the atom's folder, since
// inside it a signature would cover it.
func (a *atom) save() error {
	return fsx.WriteFileVia(filepath.Dir(a.dir), filepath.Join(a.dir, atomFile), a.doc.Bytes(), 0o644)
}
