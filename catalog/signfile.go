package catalog

import (
	"context"
	"path/filepath"
	"slices"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
)

func (c *Catalog) signFile(ctx context.Context, t Target, signers []key.Signer, opts SignOptions, r *Result) error {
	f := c.newFile(t, "", r)
	if err := f.hash(r); err != nil {
		return asInvalid(err)
	}
	// The lock covers the whole folder, so it is not held while a signer works,
	// which may take a network's time. If the signature file changes meanwhile,
	// the work is done again on top of that change.
	for {
		before, err := f.prepare(opts)
		if err != nil {
			return err
		}
		s, err := f.subject()
		if err != nil {
			return err
		}
		if before.stale {
			if _, err = c.weigh(s, r); err == nil {
				err = s.dropVoid(r)
			}
		}
		if err == nil {
			err = c.addSignatures(ctx, t, s, signers, opts, r)
		}
		if err != nil {
			return err
		}
		saved, err := f.saveIfUnchanged(ctx, before.data)
		if err != nil {
			return err
		}
		if !saved {
			continue
		}
		adviseOnFile(f, r)
		if before.otherContent {
			r.warn(nameReused("other content was signed under this name before, and its copies stay valid"))
		} else {
			c.warnOfNamesake(f, r)
		}
		return nil
	}
}

// A snapshot is a signature file before it was edited.
type snapshot struct {
	data  []byte // nil if there was none
	stale bool   // it was for another catalog, name or content

	otherContent bool // it was for other content under the same name
}

// prepare reads the signature file and makes its header that of the file.
func (f *plainFile) prepare(opts SignOptions) (snapshot, error) {
	var before snapshot
	if err := f.readSignatures(f.SignaturePath()); err != nil {
		return before, err
	}
	if f.doc != nil {
		mismatch := f.checkHeader()
		before.data = f.doc.Bytes()
		if mismatch == nil {
			return before, nil
		}
		before.stale = true
		before.otherContent = mismatch.Code == "hash-mismatch" && f.recorded.Name == f.found.Name
		if !opts.Force {
			return before, mismatch.WithKind(fault.Malformed).
				WithHint("to sign the file as it is now and drop its old signatures, run: keyturn sign --force %s", text.ShellPath(f.Path))
		}
	}
	return before, f.writeHeader()
}

func (f *plainFile) saveIfUnchanged(ctx context.Context, before []byte) (bool, error) {
	unlock, err := fsx.LockDir(ctx, filepath.Dir(f.abs))
	if err != nil {
		return false, err
	}
	defer unlock()
	edited := f.doc.Bytes()
	if err := f.readSignatures(f.SignaturePath()); err != nil {
		return false, err
	}
	if (f.doc == nil) != (before == nil) || f.doc != nil && !slices.Equal(f.doc.Bytes(), before) {
		return false, nil
	}
	return true, fsx.WriteFile(f.SignaturePath(), edited, 0o644)
}
