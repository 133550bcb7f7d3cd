package catalog

import (
	"path/filepath"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

// verifyFile reads the signature file of a plain file on disk and checks the file,
// recording what it finds in r. signedName is [VerifyOptions.Name].
func (c *Catalog) verifyFile(t Target, signedName string, r *Result) (quorumMet bool, err error) {
	f := c.newFile(t, signedName, r)
	signaturePath := t.SignaturePath()
	isRenamed := f.found.Name != filepath.Base(t.Path)
	if isRenamed && !t.hasOwnSignaturePath() && !exists(signaturePath) {
		// The file was renamed, and its signature file was not.
		signaturePath = filepath.Join(filepath.Dir(t.Path), filepath.Base(f.found.Name)+sigExt)
	}
	if t.detached != nil && t.detached.Signatures != nil {
		err = f.parseSignatures(signaturePath, t.detached.Signatures)
	} else {
		err = f.readSignatures(signaturePath)
	}
	if err != nil {
		return false, err
	}
	if f.doc == nil {
		return false, c.noSignatureFile(t, signaturePath)
	}
	return c.checkFile(f, r)
}

// checkFile hashes a plain file whose signature file has been parsed, and checks its
// signatures. Every plain file is judged here, whether it is on disk or a stream. A seal
// stands for a quorum.
func (c *Catalog) checkFile(f *plainFile, r *Result) (quorumMet bool, err error) {
	if err := f.hash(r); err != nil {
		return false, err
	}
	s, err := f.subject()
	if err != nil {
		return false, err
	}
	quorumMet, err = c.checkSignatures(s, r)
	if err != nil {
		return false, err
	}
	if err := f.checkHeader(); err != nil {
		return false, err
	}
	sealed, err := c.applyHistory(r)
	return quorumMet || sealed, err
}

// noSignatureFile is the error for a plain file on disk that nothing signs.
func (c *Catalog) noSignatureFile(t Target, signaturePath string) *fault.Error {
	e := fault.New(fault.Verification, "unsigned", "it has no signature file, %s", signaturePath)
	if explained, found := mishap.ForeignSignatureBeside(e, t.Path); found {
		return explained
	}
	if explained, found := mishap.ForeignSignatureAt(e, t.abs); found {
		return explained
	}
	name, inCatalog := within(c.root, t.abs)
	if !inCatalog {
		name = filepath.Base(t.abs)
	}
	if origin, isLitter := mishap.Litter(filepath.ToSlash(name)); isLitter {
		e.Message += "; it looks like a file left by " + origin
		if t.inFolder {
			return e.WithHint("if so, remove it")
		}
	}
	if inCatalog && isWithin(filepath.Join(c.root, SigningRecord), t.abs) {
		return e.WithHint("the signing record holds only copies of signatures; " +
			"if this is a damaged one, restore it from version control, or remove it")
	}
	e = e.WithHint("fetch that file too; if you renamed the download, give its first name with --name; "+
		"if a checksum list has it, verify it with --checksums; to sign it, run: keyturn sign %s", t.signArguments())
	if t.inFolder {
		// The walk also meets any look-alike signature file, whose failure names this file.
		return e
	}
	return mentionLookAlike(e, signaturePath)
}
