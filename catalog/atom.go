package catalog

import (
	"crypto/sha256"
	"io"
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
	dir   string
	files []atomEntry
	asset *atomEntry // nil for a historic atom without one
}

type atomEntry struct {
	name string // relative to the atom's folder, with slashes
	sum  filehash.Sum
}

// readAtom reads an atom and hashes its files. It does not compare content_hash.
// The atom may keep buf.
func (c *Catalog) readAtom(t Target, r *Result, buf []byte) (*atom, error) {
	e, err := c.readEnvelope(t, r, buf)
	if err != nil {
		return nil, err
	}
	a := &atom{envelope: e, dir: t.abs}
	dir, err := fsx.OpenDir(t.abs)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	if err := a.hashFiles(dir, "", t.Path); err != nil {
		return nil, err
	}
	if a.asset, err = e.asset(a.files); err != nil {
		return nil, err
	}
	if r.Rule = c.rules.ForAtom(e.class, e.slug); a.asset != nil {
		r.SHA256 = a.asset.sum.String()
	}
	if e.doc.Root().Get("signatures").Kind() != tomldoc.Missing {
		r.warn(e.bad(fault.Verification, "unsupported-signatures", []string{"signatures"},
			`signatures in this layout are not supported and do not count; keyturn reads [signature."KEY-ID"]`))
	}
	return a, nil
}

// hashFiles adds the files below dir, whose path in the atom is sub, with a final
// slash. Errors call the atom's folder shown.
func (a *atom) hashFiles(dir fsx.Dir, sub, shown string) error {
	entries, err := dir.Entries()
	if err != nil {
		return err
	}
	for _, e := range entries {
		name := sub + e.Name()
		refuse := func(code, problem, hint string) error {
			return fault.New(fault.Verification, code, "%s", problem).At(filepath.Join(shown, name), 0).WithHint("%s", hint)
		}
		switch {
		case name == atomFile:
		case e.Type()&fs.ModeSymlink != 0:
			return refusedLink(filepath.Join(shown, name))
		case !utf8.ValidString(name):
			return refuse("bad-file-name", "its name is not UTF-8", "rename it")
		case e.Name() == atomFile:
			return refuse("nested-atom", "an atom cannot hold another", "move the inner atom out")
		case len(a.files) == maxAtomFiles:
			return fault.New(fault.Malformed, "too-large", "the atom has more than %d files", maxAtomFiles).WithHint("pack them into an archive")
		case e.IsDir():
			err = a.hashSubfolder(dir, e.Name(), name+"/", shown)
		default:
			entry := atomEntry{name: name}
			entry.sum, err = withFile(dir.OpenRegular, e.Name(), filehash.Of)
			a.files = append(a.files, entry)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (a *atom) hashSubfolder(parent fsx.Dir, name, sub, shown string) error {
	dir, err := parent.Subfolder(name)
	if err != nil {
		return err
	}
	defer dir.Close()
	return a.hashFiles(dir, sub, shown)
}

type opener func(path string) (io.ReadCloser, int64, error)

func withFile[T any](open opener, path string, use func(io.Reader) (T, error)) (result T, err error) {
	f, _, err := open(path)
	if err != nil {
		return result, err
	}
	defer f.Close()
	return use(f)
}

// subject reduces the atom, with the given hashes of its files, to a digest.
func (a *atom) subject(files []atomEntry) (*subject, error) {
	list := append(make(jsontext.Value, 0, 768), '{')
	for i, f := range files {
		if i > 0 {
			list = append(list, ',')
		}
		list, _ = jsontext.AppendQuote(list, f.name) // hashFiles has refused invalid UTF-8
		list = append(append(append(list, `:"`...), f.sum.String()...), '"')
	}
	if list = append(list, '}'); len(files) > 1 {
		if err := list.Canonicalize(); err != nil {
			return nil, err
		}
	}
	body, err := a.doc.AppendCanonical(append(slices.Insert(list, 0, []byte(`{"files":`)...), `,"metadata":`...), signatureKey)
	if err != nil {
		return nil, err
	}
	return &subject{format: atomFormat, digest: sha256.Sum256(append(body, '}')), doc: a.doc}, nil
}

// checkHash compares a content_hash that is not empty with the asset.
func (a *atom) checkHash(t Target) *fault.Error {
	if a.contentHash == "" || sameHash(a.contentHash, a.asset.sum) {
		return nil
	}
	e := hashMismatch(fsx.OpenRegular, filepath.Join(a.dir, a.asset.name), a.asset.name, a.contentHash, a.asset.sum)
	if e.Hint == "" {
		e = e.WithHint("restore the file; if you changed it on purpose, run: keyturn canonicalize --force %s", text.ShellPath(t.Path))
	}
	return e.At("", a.doc.Line("content_hash"))
}

// fillHash records the asset's hash in the document and reports whether that
// changed it.
func (a *atom) fillHash() (bool, error) {
	if a.asset == nil || sameHash(a.contentHash, a.asset.sum) {
		return false, nil
	}
	a.contentHash = a.asset.sum.String()
	return true, a.doc.SetString("content_hash", a.contentHash, "version")
}

// save replaces atom.toml. The temporary file lies outside the folder, where a
// signature would cover it.
func (a *atom) save() error {
	return fsx.WriteFileVia(filepath.Dir(a.dir), filepath.Join(a.dir, atomFile), a.doc.Bytes(), 0o644)
}
