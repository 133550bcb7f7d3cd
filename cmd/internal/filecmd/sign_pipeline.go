package filecmd

import (
	"context"
	"os"
	"slices"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/selection"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// This file signs pipes, digests and checksum lists.

// isStdout reports whether --signature sends the signatures to standard output. /dev/stdin
// is among the names because verify takes it in the same place.
func isStdout(path string) bool {
	return slices.Contains([]string{"-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1", "/dev/stdin"}, path)
}

// holderNear returns the user, with their chosen keys, at work on the catalog of a path.
func (a *Group) holderNear(path string, keyRefs []string) (*selection.Selection, *maintain.Holder, error) {
	s, err := a.worker().SelectNear(path, catalog.Options{})
	if err != nil {
		return nil, nil, err
	}
	c := s.Catalogs[0]
	entries, err := a.ChooseKeys(c, keyRefs)
	if err != nil {
		return nil, nil, err
	}
	return s, a.Holder(c.Root(), a.LockedSigners(entries...)), nil
}

func (a *Group) signDetached(ctx context.Context, paths []string, f signFlags, out *signResult) error {
	detached, closeInput, err := f.Detached(paths)
	if err != nil {
		return err
	}
	defer closeInput()
	if detached.Content != nil && core.IsStdin(a.PassphraseFile) {
		return core.Usage("standard input is named for the content and for the passphrase").
			WithHint("give the passphrase in a file, or in KEYTURN_PASSPHRASE")
	}
	s, holder, err := a.holderNear(f.Near(paths), f.keys)
	if err != nil {
		return err
	}
	detached.SignaturePath = f.Signature
	if isStdout(f.Signature) {
		if a.JSON {
			return core.Usage("--signature - and --json would both write to standard output").
				WithHint("write the signatures to a file, or add --output text")
		}
		detached.SignaturesOut = os.Stdout
		a.Stdout.Reset(os.Stderr) // nothing has been printed yet
	} else if fsx.IsStream(f.Signature) {
		return fault.New(fault.Malformed, "not-regular", "signatures are written to a regular file or to standard output").
			At(f.Signature, 0).WithHint("to pass them to another program, give --signature - and pipe the output")
	}
	target, err := detached.Target()
	if err != nil {
		return err
	}
	items, err := holder.Sign(ctx, []catalog.Target{target}, a.signOptions(f))
	if err != nil {
		return err
	}
	a.noteNewSigningRecord(holder.Root, items)
	words := selection.Wording{Done: "signed", Summary: func(r *catalog.Result) string {
		if detached.SignaturesOut != nil {
			return describeSigning(r)
		}
		return describeSigning(r) + "; the signatures are in " + target.SignaturePath()
	}}
	return a.showSigned(s, items, words, &out.Results)
}

func (a *Group) signList(ctx context.Context, paths []string, f signFlags, out *signResult) error {
	if f.Name != "" || f.Digest != "" || isStdout(f.Signature) {
		return core.Usage("--checksums lists files on disk, and writes its signatures to a file").
			WithHint("leave out --name, --digest and --signature -")
	}
	s, holder, err := a.holderNear(f.checksums, f.keys)
	if err != nil {
		return err
	}
	list := catalog.ListToSign{Path: f.checksums, Files: paths, SignaturePath: f.Signature}
	item, err := holder.SignList(ctx, list, a.signOptions(f))
	if err != nil {
		return err
	}
	items := []maintain.Item{item}
	a.noteNewSigningRecord(holder.Root, items)
	return a.showSigned(s, items, signedWording, &out.Results)
}
