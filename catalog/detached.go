package catalog

import (
	"cmp"
	"crypto/sha256"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/filehash"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/trust"
)

// A Detached is a plain file as a pipeline has it: perhaps in a pipe or known only by its
// digest, under another name, or with its signatures elsewhere than beside it. It is signed
// and verified exactly as a file of that name and content would be.
type Detached struct {
	// Exactly one of these gives the content.
	Path    string        // a file on disk
	Content io.Reader     // read to its end by [Detached.Target]; it must not be empty
	Digest  *trust.Digest // the content's SHA-256

	// Name is the name that the file is signed under. The default is the last part of Path.
	Name string

	// SignaturePath is the signature file. The default is Path, or else Name, and ".ktsig".
	SignaturePath string

	// Signatures, unless nil, is the content of the signature file, for verifying.
	Signatures []byte

	// SignaturesOut, unless nil, is given a new signature file in place of the disk, for signing.
	SignaturesOut io.Writer
}

// detachment is how a target departs from a file with its signature file beside it.
type detachment struct {
	Detached
	sum    *filehash.Sum // of content that is not to be read from the disk
	isList bool          // it is a checksum list
}

// Target returns the target to sign or verify.
func (d Detached) Target() (Target, error) {
	given := 0
	for _, isGiven := range []bool{d.Path != "", d.Content != nil, d.Digest != nil} {
		if isGiven {
			given++
		}
	}
	if given != 1 {
		return Target{}, fault.New(fault.Usage, "usage", "give a file, a pipe or a digest, and only one of them")
	}
	if d.Path != "" {
		return d.fileTarget()
	}
	if d.Name == "" {
		return Target{}, fault.New(fault.Usage, "usage", "a signature binds a file's name, and a pipe or a digest has none").
			WithHint("add --name NAME, such as the name under which the file is published")
	}
	sum, err := d.contentSum()
	if err != nil {
		return Target{}, err
	}
	return Target{Kind: File, Path: d.Name, detached: &detachment{Detached: d, sum: &sum}}, nil
}

func (d Detached) fileTarget() (Target, error) {
	path, abs, err := resolve(d.Path)
	if err != nil {
		return Target{}, err
	}
	info, err := os.Stat(path)
	switch {
	case fsx.Absent(err):
		return Target{}, notFound(path)
	case err != nil:
		return Target{}, fault.From(err, fault.Malformed, "unreadable")
	case info.IsDir():
		return Target{}, fault.New(fault.Usage, "usage", "--name and --signature go with one plain file").At(path, 0)
	}
	if signatures, err := os.Stat(d.SignaturePath); err == nil && os.SameFile(info, signatures) {
		return Target{}, fault.New(fault.Usage, "usage", "a file cannot be its own signature file").At(path, 0)
	}
	return Target{Kind: File, Path: path, abs: abs, detached: &detachment{Detached: d}}, nil
}

func (d Detached) contentSum() (filehash.Sum, error) {
	if d.Digest != nil {
		return filehash.Sum(*d.Digest), nil
	}
	sum, err := filehash.Of(d.Content)
	if err != nil {
		return sum, fsx.ReadError(d.Name, err)
	}
	if sum == sha256.Sum256(nil) {
		return sum, fault.New(fault.Malformed, "empty-pipe", "the pipe was empty").At(d.Name, 0).
			WithHint("the command that feeds it has probably failed; an empty file that is meant can be named as a file")
	}
	return sum, nil
}

// signedName returns the name that a target was given, or "" if it goes by its own.
func (t Target) signedName() string {
	if t.detached == nil {
		return ""
	}
	return t.detached.Name
}

// hasOwnSignaturePath reports whether the caller has said where the signatures are.
func (t Target) hasOwnSignaturePath() bool {
	return t.detached != nil && t.detached.SignaturePath != ""
}

// checkSignedName refuses a name that no downloaded file could have.
func (t Target) checkSignedName() error {
	name := t.signedName()
	if name == "" {
		return nil
	}
	if strings.ContainsAny(name, "/"+string(filepath.Separator)) || name == "." || name == ".." {
		return fault.New(fault.Usage, "usage", "a file is signed under its name without any folder").
			WithHint("put the platform in the name; or, to bind folders too, sign a list with --checksums")
	}
	return trust.Subject{Kind: trust.FileSubject, Name: name, SHA256: filehash.Sum{}.String()}.Validate()
}

// signArguments returns the arguments with which "keyturn sign" would sign the target.
func (t Target) signArguments() string {
	d := t.detached
	if d == nil {
		return text.ShellPath(t.Path)
	}
	words := []string{text.ShellPath(t.Path)}
	if d.isList {
		words = []string{"--checksums", text.ShellPath(t.Path)}
	}
	if t.abs == "" {
		words = []string{"--digest", trust.Digest(*d.sum).String()}
	}
	if name := cmp.Or(d.Name, filepath.Base(t.abs)); name != filepath.Base(t.abs) || t.abs == "" {
		words = append(words, "--name", text.ShellWord(name))
	}
	if d.SignaturePath != "" && d.Signatures == nil {
		words = append(words, "--signature", text.ShellPath(d.SignaturePath))
	}
	return strings.Join(words, " ")
}
