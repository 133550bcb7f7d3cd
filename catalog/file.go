package catalog

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"io/fs"
	"slices"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/format"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/encoding/tomldoc"
	"github.com/keyturn/keyturn/internal/sys/filehash"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

const fileFormat = "keyturn-file-v1"

// A fileHeader is what the signatures of a plain file cover. Its members are
// declared in the order of RFC 8785.
type fileHeader struct {
	Catalog string `json:"catalog"`
	Name    string `json:"name"`
	SHA256  string `json:"sha256"`
}

// A plainFile is a file as found, and its signature file.
type plainFile struct {
	Target
	sum      filehash.Sum
	found    fileHeader
	recorded fileHeader
	doc      *tomldoc.Doc // nil if there is no signature file
}

// newFile starts on a plain file that is to go by the given name, or its own.
func (c *Catalog) newFile(t Target, name string, r *Result) *plainFile {
	r.ID, r.Rule = cmp.Or(name, r.ID), c.rules.ForFile()
	return &plainFile{Target: t, found: fileHeader{Catalog: c.policy.Name(), Name: r.ID}}
}

// hash follows a symbolic link, since a name such as latest.tar.gz often is one. The
// link's own name is what gets signed.
func (f *plainFile) hash(r *Result) (err error) {
	f.sum, err = withFile(fsx.OpenThroughLink, f.abs, filehash.Of)
	if errors.Is(err, fs.ErrNotExist) {
		missing := fault.New(fault.Verification, "file-missing", "there is a signature file, but no such file").
			WithHint("fetch the file, or remove %s", text.ShellPath(f.SignaturePath()))
		return mentionLookAlike(missing, f.abs)
	}
	if err != nil {
		return err
	}
	f.found.SHA256 = f.sum.String()
	r.SHA256 = f.found.SHA256
	return nil
}

// readSignatures reads the signature file at path, if there is one.
func (f *plainFile) readSignatures(path string) error {
	f.doc = nil
	data, err := fsx.ReadThroughLink(path, maxTOML)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	return mishap.Explain(f.parseSignatures(path, data), data, "a signature file")
}

func (f *plainFile) parseSignatures(path string, data []byte) error {
	doc, err := tomldoc.Parse(path, data)
	if err != nil {
		return err
	}
	root := doc.Root()
	bad := func(key, format string, args ...any) error {
		return fault.New(fault.Malformed, "bad-signature-file", format, args...).At(path, doc.Line(key)).
			WithHint("fetch it again; or, as a signer, delete it and sign anew")
	}
	if got, _ := root.Get("format").Str(); got != fileFormat {
		if err := format.Newer(got, fileFormat); err != nil {
			return err.At(path, doc.Line("format"))
		}
		return bad("format", "it does not have the format %s", fileFormat)
	}
	known := []string{"format", signatureKey}
	for _, m := range f.recorded.members() {
		var ok bool
		if *m.value, ok = root.Get(m.key).Str(); !ok {
			return bad(m.key, "%s is missing or not a string", m.key)
		}
		known = append(known, m.key)
	}
	for _, key := range root.Keys() {
		if !slices.Contains(known, key) {
			return bad(key, "it has a member %q, which no signature covers", key)
		}
	}
	f.doc = doc
	return nil
}

type headerMember struct {
	key   string
	value *string
}

func (h *fileHeader) members() []headerMember {
	return []headerMember{{"catalog", &h.Catalog}, {"name", &h.Name}, {"sha256", &h.SHA256}}
}

// checkHeader compares what the signature file records with what was found.
func (f *plainFile) checkHeader() *fault.Error {
	switch {
	case f.recorded.Catalog != f.found.Catalog:
		return fault.New(fault.Verification, "wrong-catalog", "it was signed for the catalog %s, not for %s", f.recorded.Catalog, f.found.Catalog).
			WithHint("name its catalog with --catalog, or its key history with --history")
	case !sameHash(f.recorded.SHA256, f.sum):
		e := hashMismatch(fsx.OpenThroughLink, f.abs, "the file", f.recorded.SHA256, f.sum)
		return e.WithHint("%s", cmp.Or(e.Hint, "it has changed since it was signed: do not use it; fetch it again"))
	case f.recorded.Name != f.found.Name:
		return nameMismatch(f.recorded.Name, f.found.Name)
	}
	return nil
}

func nameMismatch(signed, found string) *fault.Error {
	if difference := mishap.NameDifference(signed, found); difference != "" {
		return fault.New(fault.Verification, "name-mismatch", "its signature file is for %+q, not for %+q; the names differ only in %s",
			signed, found, difference).
			WithHint("a file system or a host may have changed the name; if so, add: --name %s", text.ShellWord(signed))
	}
	return fault.New(fault.Verification, "name-mismatch", "its signature file is for %q, not for %q", signed, found).
		WithHint("an old release may be posing as a new one; if you only renamed the file, add: --name %s", text.ShellWord(signed))
}

// writeHeader makes the document record what was found, and starts a document
// if there is none.
func (f *plainFile) writeHeader() (err error) {
	if f.doc == nil {
		if f.doc, err = tomldoc.Parse(f.SignaturePath(), []byte(`format  = "`+fileFormat+"\"\n")); err != nil {
			return err
		}
	}
	after := "format"
	for _, m := range f.found.members() {
		if err := f.doc.SetString(m.key, *m.value, after); err != nil {
			return err
		}
		after = m.key
	}
	return nil
}

// subject is always made of what was found, never of what the signature file says.
func (f *plainFile) subject() (*subject, error) {
	body, err := json.Marshal(f.found)
	if err != nil {
		return nil, fault.New(fault.Malformed, "bad-file-name", "its name is not UTF-8").WithHint("rename it")
	}
	return &subject{format: fileFormat, digest: sha256.Sum256(body), doc: f.doc}, nil
}
