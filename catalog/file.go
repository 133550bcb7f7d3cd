package catalog

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"io"
	"io/fs"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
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
	stream io.Reader // the content; nil for a file on disk

	sum      filehash.Sum
	found    fileHeader   // what is true of the file
	recorded fileHeader   // what its signature file says
	doc      *tomldoc.Doc // the signature file; nil if there is none
}

// newFile returns a plain file that has not been read yet, and sets its rule in r.
// The file goes by signedName, or by its own name if that is empty.
func (c *Catalog) newFile(t Target, signedName string, r *Result) *plainFile {
	r.ID = cmp.Or(signedName, r.ID)
	r.Rule = c.rules.ForFile()
	return &plainFile{Target: t, found: fileHeader{Catalog: c.policy.Name(), Name: r.ID}}
}

// hash reads the file's content, and records its hash in f and in r.
func (f *plainFile) hash(r *Result) error {
	sum, err := f.hashContent()
	if err != nil {
		return err
	}
	f.sum = sum
	f.found.SHA256 = sum.String()
	r.SHA256 = f.found.SHA256
	return nil
}

// isOnDisk reports whether the content is read from the disk, and so can be read again.
func (f *plainFile) isOnDisk() bool {
	return f.stream == nil && (f.detached == nil || f.detached.sum == nil)
}

func (f *plainFile) hashContent() (filehash.Sum, error) {
	if f.detached != nil && f.detached.sum != nil {
		return *f.detached.sum, nil
	}
	if f.stream != nil {
		sum, err := filehash.Of(f.stream)
		if err != nil {
			return filehash.Sum{}, fsx.ReadError(f.Path, err)
		}
		return sum, nil
	}
	// A name such as latest.tar.gz is often a symbolic link, so links are followed.
	// The link's own name is what gets signed.
	sum, err := hashFile(fsx.OpenThroughLink, f.abs)
	if errors.Is(err, fs.ErrNotExist) {
		missing := fault.New(fault.Verification, "file-missing", "there is a signature file, but no such file").
			WithHint("fetch the file, or remove %s", text.ShellPath(f.SignaturePath()))
		return filehash.Sum{}, mentionLookAlike(missing, f.abs)
	}
	return sum, err
}

// subject is always made of what was found, never of what the signature file says.
func (f *plainFile) subject() (*subject, error) {
	body, err := json.Marshal(f.found)
	if err != nil {
		return nil, fault.New(fault.Malformed, "bad-file-name", "its name is not UTF-8").WithHint("rename it")
	}
	return &subject{format: fileFormat, digest: sha256.Sum256(body), doc: f.doc}, nil
}

// checkHeader compares what the signature file records with what was found.
func (f *plainFile) checkHeader() *fault.Error {
	if f.recorded.Catalog != f.found.Catalog {
		return fault.New(fault.Verification, "wrong-catalog",
			"it was signed for the catalog %s, not for %s", f.recorded.Catalog, f.found.Catalog).
			WithHint("name its catalog with --catalog, or its key history with --history")
	}
	if !sameHash(f.recorded.SHA256, f.sum) {
		return f.hashError()
	}
	if f.recorded.Name != f.found.Name {
		return nameMismatch(f.recorded.Name, f.found.Name)
	}
	return nil
}

// hashError describes content that is not what was signed.
func (f *plainFile) hashError() *fault.Error {
	// Finding the cause takes a second reading, which a stream does not allow.
	if f.isOnDisk() {
		if cause := diagnoseHashMismatch(fsx.OpenThroughLink, f.abs, "the file", f.recorded.SHA256); cause != nil {
			return cause
		}
	}
	return differentHash("the file", f.recorded.SHA256, f.sum).
		WithHint("it has changed since it was signed: do not use it; fetch it again")
}

func nameMismatch(signed, found string) *fault.Error {
	argument := text.ShellWord(signed)
	if difference := mishap.NameDifference(signed, found); difference != "" {
		return fault.New(fault.Verification, "name-mismatch",
			"its signature file is for %+q, not for %+q; the names differ only in %s", signed, found, difference).
			WithHint("a file system or a host may have changed the name; if so, add: --name %s", argument)
	}
	return fault.New(fault.Verification, "name-mismatch", "its signature file is for %q, not for %q", signed, found).
		WithHint("an old release may be posing as a new one; if you only renamed the file, add: --name %s", argument)
}
