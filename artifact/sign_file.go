package artifact

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/sniff"
	"github.com/keyturn/keyturn/key"
)

// SignFileOptions say what a signature holds, and what is done about a pack's files.
// By default, the files that a manifest lists must lie intact beside it.
type SignFileOptions struct {
	SignOptions // its Files must be nil

	// FilesDir, if set, is the folder from which the manifest's list of files is made anew.
	FilesDir string
	// ManifestOnly signs the manifest's list as it is, and reads none of the files.
	ManifestOnly bool
}

// A SignFileResult says what [SignFile] did. Beside an error, only its Warnings are set.
type SignFileResult struct {
	ID      string
	Files   []File   // the pack's files that were listed or checked
	Dropped []string // the kids that had a signature before, and have none now

	// Warnings are those of [FileWarnings] and [FilesResult.UnlistedErrors], and these:
	//
	//	files-unchecked    the manifest is kept apart from its pack
	//	signature-dropped  a kid of Dropped
	//	nothing-dropped    a kid of SignOptions.Drop had no signature
	Warnings []*fault.Error
}

// SignFile signs the artifact at path in place, as [Sign] does, under a lock on its
// folder. A symbolic link is followed. If a pack's files are not as its manifest lists
// them, the error joins one [fault.Malformed] for each, and nothing is signed.
func SignFile(ctx context.Context, path string, signer key.Signer, opts SignFileOptions) (SignFileResult, error) {
	if opts.Files != nil || opts.ManifestOnly && opts.FilesDir != "" {
		return SignFileResult{}, badOption("give at most one of FilesDir and ManifestOnly, and no Files")
	}
	if err := fsx.CheckRegular(path); err != nil {
		return SignFileResult{}, err
	}
	target, err := filepath.EvalSymlinks(path)
	if err != nil {
		return SignFileResult{}, fsx.ReadError(path, err)
	}
	unlock, err := fsx.LockDir(ctx, filepath.Dir(target))
	if err != nil {
		return SignFileResult{}, err
	}
	defer unlock()
	return signLockedFile(ctx, target, signer, opts)
}

func signLockedFile(ctx context.Context, path string, signer key.Signer, opts SignFileOptions) (SignFileResult, error) {
	data, err := fsx.ReadRegular(path, MaxSize)
	if err != nil {
		return SignFileResult{}, err
	}
	var files []File
	var warnings []*fault.Error
	switch {
	case opts.FilesDir != "":
		files, err = ListFiles(opts.FilesDir, data, path)
		opts.Files = files
	case !opts.ManifestOnly:
		files, warnings, err = checkFilesBeside(path, data)
	}
	if err != nil {
		return SignFileResult{}, err
	}

	signed, id, err := Sign(ctx, data, signer, opts.SignOptions)
	if err != nil {
		e := fault.From(err, fault.Malformed, "bad-artifact")
		return SignFileResult{Warnings: warnings}, e.At(path, e.Line)
	}
	if err := fsx.WriteFile(path, signed, 0o644); err != nil {
		return SignFileResult{Warnings: warnings}, err
	}

	result := SignFileResult{ID: id, Files: files, Warnings: warnings}
	if opts.Replace || opts.Drop != nil {
		result.noteDropped(path, signatureKids(data), signatureKids(signed), opts.Drop)
	}
	dir := cmp.Or(opts.FilesDir, filepath.Dir(path))
	result.Warnings = append(result.Warnings, FileWarnings(dir, files)...)
	return result, nil
}

// checkFilesBeside compares a pack's list with the files beside its manifest, and
// returns the files that it found intact. An Exchange has none.
func checkFilesBeside(path string, manifest []byte) (files []File, warnings []*fault.Error, err error) {
	files, err = ListedFiles(manifest)
	if err != nil || files == nil {
		return nil, nil, nil //nolint:nilerr // Sign reports what cannot be read
	}
	if isKeptApart(path, files) {
		warning := fault.New(fault.Usage, "files-unchecked",
			"none of the files that it lists lies beside it, so they were not checked").
			WithHint("name their folder with --files DIR, or say that you mean this with --manifest-only")
		return nil, []*fault.Error{warning.At(path, 0)}, nil
	}

	dir := filepath.Dir(path)
	checked := CheckFiles(dir, files, path)
	var failures []error
	for _, e := range checked.Errors {
		failures = append(failures, e.WithKind(fault.Malformed).WithHint(
			"restore it; or list the folder as it is now, with --files %s --force; "+
				"or sign the list unchecked, with --manifest-only", text.ShellPath(dir)))
	}
	if failures != nil {
		return nil, nil, errors.Join(failures...)
	}
	for _, e := range checked.UnlistedErrors() {
		warnings = append(warnings, e.At(path, 0))
	}
	return files, warnings, nil
}

// isKeptApart reports whether a manifest lies outside its pack: it has a name of its
// own, and none of its files is beside it.
func isKeptApart(path string, files []File) bool {
	if sniff.IsManifest(path) {
		return false
	}
	return !slices.ContainsFunc(files, func(f File) bool {
		_, err := os.Lstat(filepath.Join(filepath.Dir(path), f.Path))
		return err == nil
	})
}

// noteDropped records the kids that signing removed, and those that it was asked to remove in vain.
func (r *SignFileResult) noteDropped(path string, before, after, asked []string) {
	for _, kid := range before {
		if slices.Contains(after, kid) {
			continue
		}
		warning := fault.New(fault.Usage, "signature-dropped", "dropped the signature by %.100q", kid)
		r.Dropped = append(r.Dropped, kid)
		r.Warnings = append(r.Warnings, warning.At(path, 0))
	}
	for _, kid := range asked {
		if slices.Contains(before, kid) {
			continue
		}
		warning := fault.New(fault.Usage, "nothing-dropped", "it had no signature by %.100q to drop", kid).
			WithHint("--drop takes a kid, and it is now signed by: %s", firstFew(after, 5))
		r.Warnings = append(r.Warnings, warning.At(path, 0))
	}
}

func signatureKids(data []byte) []string {
	var kids []string
	for _, o := range Verify(data, nil, VerifyOptions{}).Signatures {
		kids = append(kids, o.KeyID)
	}
	return kids
}

// firstFew joins at most limit names, and marks that there are more.
func firstFew(names []string, limit int) string {
	if len(names) > limit {
		return strings.Join(names[:limit], ", ") + ", ..."
	}
	return strings.Join(names, ", ")
}
