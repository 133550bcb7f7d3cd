package verifycmd

import (
	"slices"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/selection"
	"github.com/keyturn/keyturn/fault"
)

// This file verifies pipes, digests and the files of a checksum list.

// maxSignatureFile is above the library's own limit, which then gives the error.
const maxSignatureFile = 16 << 20

// pipedSignatures returns the signature file's content if it comes from a pipe, and else nil.
func pipedSignatures(path string) ([]byte, error) {
	if path == "" || !core.IsPipedInput(path) {
		return nil, nil
	}
	data, err := core.ReadInput(path, maxSignatureFile)
	return append([]byte{}, data...), err // an empty pipe is an empty file
}

// openNear opens the catalog of one path, and checks what would fail all its targets.
func (v Verifier) openNear(path string, opts catalog.Options) (*selection.Selection, error) {
	s, err := v.SelectNear(path, opts)
	if err != nil {
		return nil, err
	}
	return s, s.Catalogs[0].Check()
}

func (v Verifier) selectDetached(paths []string, f Flags, opts catalog.Options) (*selection.Selection, error) {
	detached, closeInput, err := f.Detached(paths)
	if err != nil {
		return nil, err
	}
	defer closeInput()
	s, err := v.openNear(f.Near(paths), opts)
	if err != nil {
		return nil, err
	}
	detached.SignaturePath = f.Signature
	detached.Signatures, err = pipedSignatures(f.Signature)
	if err != nil {
		return nil, err
	}
	target, err := detached.Target()
	if err != nil {
		return nil, err
	}
	s.Add(target)
	return s, nil
}

// checkListed verifies a checksum list and then the files. If the list fails, that is the one item.
func (v Verifier) checkListed(paths []string, f Flags, opts catalog.Options) (*selection.Selection, []selection.Item, error) {
	s, err := v.openNear(f.Checksums, opts)
	if err != nil {
		return nil, nil, err
	}
	signatures, err := pipedSignatures(f.Signature)
	if err != nil {
		return nil, nil, err
	}
	listOptions := catalog.ListOptions{Strict: f.Strict, SignaturePath: f.Signature, Signatures: signatures}
	list, verdict := s.Catalogs[0].VerifyList(f.Checksums, listOptions)
	if list == nil {
		return s, []selection.Item{{Target: catalog.Target{Kind: catalog.File, Path: f.Checksums}, Result: verdict}}, nil
	}
	v.Warn(verdict.Warnings...)
	if err := selectListed(s, list, paths, f); err != nil {
		return nil, nil, err
	}
	items := v.RunOnEach(s, "verifying", func(_ *catalog.Catalog, t catalog.Target) catalog.Result { return list.Verify(t) })
	wasLookedUp := func(it selection.Item) bool { return it.Result.Checksums != "" } // and so is not the list itself
	if len(s.Failures) == 0 && !slices.ContainsFunc(items, wasLookedUp) {
		return nil, nil, fault.New(fault.Verification, "nothing-to-verify", "no file was checked against the list").
			At(f.Checksums, 0).WithHint("name the files to check, or none to check all; the list itself is not one of them")
	}
	return s, items, nil
}

// selectListed selects the files to check against a list. By default they are all that it has.
func selectListed(s *selection.Selection, list *catalog.List, paths []string, f Flags) error {
	if f.Name != "" && f.Digest == "" && len(paths) != 1 {
		return core.Usage("--name gives one file's path in the list").WithHint("name that file, or - for standard input")
	}
	if f.Name != "" || f.Digest != "" {
		detached, closeInput, err := f.Detached(paths)
		if err != nil {
			return err
		}
		defer closeInput()
		target, err := detached.Target()
		if err != nil {
			return err
		}
		s.Add(target)
		return nil
	}
	if len(paths) == 0 {
		s.Add(list.Files()...)
		return nil
	}
	var targets []catalog.Target
	for _, path := range paths {
		found, err := list.Targets(path)
		if err == nil && len(found) == 0 {
			err = fault.New(fault.Verification, "nothing-to-verify", "the list has no file in this folder").At(path, 0)
		}
		if err != nil {
			s.Failures = append(s.Failures, err)
		}
		targets = append(targets, found...)
	}
	s.Add(targets...)
	return nil
}
