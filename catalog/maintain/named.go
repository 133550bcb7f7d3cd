package maintain

import (
	"context"
	"os"
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/git"
)

// This file finds the releases that a caller names, to seal or withdraw them.

// inspectNamed inspects the one release that a name stands for: a plain file, a signature
// file with or without its plain file or, if there is no such file, a git revision.
func inspectNamed(ctx context.Context, c *catalog.Catalog, name string) (catalog.Result, error) {
	if fsx.IsStream(name) || fsx.IsDescriptor(name) { // only a signature file says its own name
		return c.InspectSignatures(name), nil
	}
	targets, _, err := c.Targets(name)
	if err != nil {
		if fault.From(err, fault.Usage, "").Code == "not-found" {
			return inspectRevision(ctx, c, name, err)
		}
		return catalog.Result{}, err
	}
	if len(targets) != 1 || targets[0].Kind != catalog.File {
		return catalog.Result{}, notForAtoms(name)
	}
	return inspectFile(c, targets[0]), nil
}

func notForAtoms(path string) error {
	return fault.New(fault.Usage, "not-a-file", "an atom is neither sealed nor withdrawn").At(path, 0).
		WithHint("a rotation re-signs atoms; to take one back, change its lifecycle and sign it anew")
}

// inspectFile goes by the signature file alone if the plain file is gone or was renamed.
func inspectFile(c *catalog.Catalog, t catalog.Target) catalog.Result {
	r := c.Inspect(t)
	if len(r.Errors) == 0 {
		return r
	}
	switch r.Errors[0].Code {
	case "file-missing", "name-mismatch":
		return c.InspectSignatures(t.SignaturePath())
	case "unsigned": // it may be a signature file under another name, as in the signing record
		if asSignatures := c.InspectSignatures(t.Path); len(asSignatures.Signatures) > 0 {
			return asSignatures
		}
	}
	return r
}

// inspectRevision returns notFound if the name is no revision either.
func inspectRevision(ctx context.Context, c *catalog.Catalog, name string, notFound error) (catalog.Result, error) {
	var found *catalog.Result
	err := git.At(c.Root()).FindSigned(ctx, name, func(object git.SignedObject) {
		found = new(inspectGitObject(c, object))
	})
	if err != nil {
		e := fault.From(notFound, fault.Usage, "not-found")
		if !strings.ContainsRune(name, filepath.Separator) {
			e.Message += ", and no such git commit or tag"
		}
		return catalog.Result{}, e
	}
	if found == nil || len(found.Signatures) == 0 {
		return catalog.Result{}, fault.New(fault.Verification, "unsigned",
			"%s is no commit or tag that keyturn has signed", name)
	}
	return *found, nil
}

// isPlainFolder reports whether path is a folder that is not an atom's.
func isPlainFolder(path string) bool {
	info, err := os.Stat(path)
	if err != nil || !info.IsDir() {
		return false
	}
	_, err = os.Lstat(filepath.Join(path, "atom.toml"))
	return err != nil
}

// namesItsSubject reports whether an inspection came far enough to say which release it is
// about. It did not if the file is unreadable, or is not what its signature file says.
func namesItsSubject(r *catalog.Result) bool {
	if len(r.Errors) == 0 || r.Kind == catalog.GitObject {
		return true
	}
	code := r.Errors[0].Code
	return code == "quorum-unmet" || code == "withdrawn"
}
