package catalog

import (
	"bytes"
	"context"
	"io"
	"os"
	"path/filepath"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// A signatureFileState says how a signature file related to its file before signing.
type signatureFileState int

const (
	noSignaturesYet signatureFileState = iota
	forThisFile
	forOtherContent // under the same name, in the same catalog
	forOtherFile    // of another name or catalog
)

// A snapshot is a signature file as it was before it was edited.
type snapshot struct {
	state signatureFileState
	data  []byte
}

func (c *Catalog) signFile(ctx context.Context, request signRequest, r *Result) error {
	if err := request.target.checkSignedName(); err != nil {
		return err
	}
	f := c.newFile(request.target, "", r)
	if err := f.hash(r); err != nil {
		return asMalformed(err)
	}
	if err := c.checkNotWithdrawn(r); err != nil {
		return fault.From(err, fault.Signing, "").WithKind(fault.Signing).
			WithHint("no signature can make it valid again; publish it under another name")
	}
	// The lock covers the whole folder, so it is not held while a signer works,
	// which may take a network's time. If the signature file changes meanwhile,
	// the work is done again on top of that change.
	for {
		before, err := f.prepareToSign(request.Force)
		if err != nil {
			return err
		}
		if err := c.signInMemory(ctx, f, before.state, request, r); err != nil {
			// The call that did sign it may have been cut off before it made the copy.
			if fault.From(err, fault.Signing, "").Code == "already-signed" && !request.NoRecord {
				c.record(f, before.data, r)
			}
			return err
		}
		signatureFile := f.doc.Bytes()
		saved, err := f.saveIfUnchanged(ctx, before)
		if err != nil {
			return err
		}
		if !saved {
			continue
		}
		if f.isOnDisk() {
			adviseOnFile(f, r)
			c.warnOfAtomFolder(f.abs, r)
		}
		adviseOnDigest(f, r)
		c.warnIfNameReused(f, before.state, r)
		if !request.NoRecord {
			c.record(f, signatureFile, r)
		}
		return nil
	}
}

// prepareToSign reads the signature file and makes its header describe the file. Only
// with force does it take over a signature file that is for something else.
func (f *plainFile) prepareToSign(force bool) (snapshot, error) {
	if err := f.readToSign(); err != nil {
		return snapshot{}, err
	}
	if f.doc == nil {
		return snapshot{state: noSignaturesYet}, f.writeHeader()
	}
	mismatch := f.checkHeader()
	if mismatch == nil {
		return snapshot{state: forThisFile, data: f.doc.Bytes()}, nil
	}
	if !force {
		return snapshot{}, mismatch.WithKind(fault.Malformed).
			WithHint("to sign the file as it is now and drop its old signatures, run: keyturn sign --force %s",
				f.signArguments())
	}
	before := snapshot{state: forOtherFile, data: f.doc.Bytes()}
	if mismatch.Code == "hash-mismatch" && f.recorded.Name == f.found.Name {
		before.state = forOtherContent
	}
	return before, f.writeHeader()
}

// readToSign reads the signatures that new ones are to join. A file that the caller has named
// for them may be empty, as mktemp leaves it.
func (f *plainFile) readToSign() error {
	f.doc = nil
	if f.signaturesOut() != nil {
		return nil
	}
	if f.hasOwnSignaturePath() {
		if info, err := os.Stat(f.SignaturePath()); err == nil && info.Mode().IsRegular() && info.Size() == 0 {
			return nil
		}
	}
	return f.readSignatures(f.SignaturePath())
}

// signaturesOut returns nil if the signature file goes to the disk.
func (f *plainFile) signaturesOut() io.Writer {
	if f.detached == nil {
		return nil
	}
	return f.detached.SignaturesOut
}

// signInMemory adds the signatures to the file's document, and drops those that were
// made for something else.
func (c *Catalog) signInMemory(
	ctx context.Context, f *plainFile, state signatureFileState, request signRequest, r *Result,
) error {
	s, err := f.subject()
	if err != nil {
		return err
	}
	if state == forOtherContent || state == forOtherFile {
		if _, err := c.checkSignatures(s, r); err != nil {
			return err
		}
		if err := s.removeVoidSignatures(r); err != nil {
			return err
		}
	}
	return c.addSignatures(ctx, s, request, r)
}

// saveIfUnchanged writes the edited signature file, unless someone else has changed the
// one on disk since the snapshot.
func (f *plainFile) saveIfUnchanged(ctx context.Context, before snapshot) (saved bool, err error) {
	if out := f.signaturesOut(); out != nil {
		if _, err := out.Write(f.doc.Bytes()); err != nil {
			return false, fsx.WriteError(f.SignaturePath(), err)
		}
		return true, nil
	}
	signatureFile, err := fsx.Abs(f.SignaturePath())
	if err != nil {
		return false, err
	}
	unlock, err := fsx.LockDir(ctx, filepath.Dir(signatureFile))
	if err != nil {
		return false, err
	}
	defer unlock()
	edited := f.doc.Bytes()
	if err := f.readToSign(); err != nil {
		return false, err
	}
	var onDisk []byte // stays empty if there is no signature file, since a real one has a header
	if f.doc != nil {
		onDisk = f.doc.Bytes()
	}
	if !bytes.Equal(onDisk, before.data) {
		return false, nil
	}
	if err := fsx.WriteFile(f.SignaturePath(), edited, 0o644); err != nil {
		return false, err
	}
	return true, nil
}
