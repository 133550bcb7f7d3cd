package catalog

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/tomldoc"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// SigningRecord is the folder, below a catalog's root, in which [Catalog.Sign] keeps a copy
// of each plain file's signatures. It is what a rotation seals from once the files are
// gone, so commit it. No verdict depends on it.
const SigningRecord = ".atoms/signed"

// copySuffix ends the name of a copy. It is not that of a signature file, whose plain file
// a verifier would look for.
const copySuffix = ".toml"

// record adds the intact signatures of a file, which r has just checked, to the signing
// record. A failure is only a warning, since the file is signed all the same.
func (c *Catalog) record(f *plainFile, signatureFile []byte, r *Result) {
	path, err := writeCopy(c.recordingRoot(), f, signatureFile, r)
	if err != nil {
		r.warn(fault.New(fault.Signing, "not-recorded",
			"it is signed, but is not in the signing record, so a rotation will not seal it: %w", err).
			WithHint("keep its .ktsig, from which it can be sealed; or mend that, and run the same command again"))
		return
	}
	r.Recorded = c.displayPath(path)
}

// writeCopy returns the copy's path. A copy is never changed, and its name follows from its
// content. So no two branches write different things to one path, even if they sign the same file.
func writeCopy(root string, f *plainFile, signatureFile []byte, r *Result) (string, error) {
	if err := r.SealSubject().Validate(); err != nil {
		return "", err
	}
	content, err := copyOf(f, signatureFile, r)
	if err != nil {
		return "", err
	}
	dir := filepath.Join(root, SigningRecord)
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", fsx.WriteError(dir, err)
	}
	path := filepath.Join(dir, fmt.Sprintf("%s-%.8x%s", portableName(f.found.Name), sha256.Sum256(content), copySuffix))
	if err := fsx.CreateFile(path, content, 0o644); err != nil && !errors.Is(err, fs.ErrExist) {
		return "", err
	}
	return path, nil
}

// copyOf returns a signature file with only the header and the intact signatures of the
// original. It has no "#", so that a reader can tell at a glance that it hides no comment.
func copyOf(f *plainFile, signatureFile []byte, r *Result) ([]byte, error) {
	original, err := tomldoc.Parse(f.SignaturePath(), signatureFile)
	if err != nil {
		return nil, err
	}
	clean := plainFile{Target: f.Target, found: f.found}
	if err := clean.writeHeader(); err != nil {
		return nil, err
	}
	for _, signature := range r.Signatures {
		if !signature.Intact {
			continue
		}
		table := original.Root().Get(signatureKey).Get(signature.KeyID)
		var fields []tomldoc.Field
		for _, name := range table.Keys() {
			value, _ := table.Get(name).Str() // an intact signature has only strings
			fields = append(fields, tomldoc.Field{Key: name, Value: value})
		}
		if err := clean.doc.SetTable(signatureKey, signature.KeyID, fields); err != nil {
			return nil, err
		}
	}
	return bytes.ReplaceAll(clean.doc.Bytes(), []byte("#"), []byte(`\u0023`)), nil
}

// portableName returns as much of a name as every file system can hold. It has no dots,
// which Windows reads something into after a name such as NUL.
func portableName(name string) string {
	const maxLength = 80
	portable := strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' {
			return r
		}
		return '_'
	}, name)
	return portable[:min(len(portable), maxLength)]
}

// recordingRoot returns the folder whose signing record is kept. A release folder that holds
// a copy of the catalog's files gets cleaned, so the catalog itself is preferred to it.
func (c *Catalog) recordingRoot() string {
	root := c.root
	hasManifest := c.book.Manifest != nil
	for _, other := range c.otherCopies() {
		if other.book.Manifest != nil && (!hasManifest || isMainCopy(other.root, root)) {
			root = other.root
			hasManifest = true
		}
	}
	return root
}

// isMainCopy reports whether the catalog at one root, rather than its whole copy at another,
// is where its maintainers work. Of two that lie apart, the first is around the current folder.
func isMainCopy(root, copyRoot string) bool {
	if isWithin(root, copyRoot) || isWithin(copyRoot, root) {
		return isWithin(root, copyRoot)
	}
	return !exists(filepath.Join(copyRoot, SigningRecord)) && !exists(filepath.Join(copyRoot, ".git"))
}
