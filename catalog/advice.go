package catalog

import (
	"crypto/sha256"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

// This file warns a signer of content that was probably not meant to be signed, or
// that will not reach every verifier as it is.

// adviseOnAtom warns once of each kind of trouble among an atom's files.
func adviseOnAtom(a *atom, r *Result) {
	if litter := litterIn(a.files); len(litter) > 0 {
		r.warn(fault.New(fault.Malformed, "litter", "its signatures cover %s", describeLitter(litter)).
			WithHint("such files get lost or change on the way to a verifier; remove them, and sign with --force"))
	}
	if first, second, found := lookAlikeNames(a.files); found {
		r.warn(fault.New(fault.Malformed, "look-alike-names", "the names %+q and %+q differ only in %s",
			first, second, mishap.NameDifference(first, second)).
			WithHint("macOS or Windows would keep only one of the two; rename one, and sign with --force"))
	}
	if name, standIn, found := a.findStandIn(); found {
		r.warn(fault.New(fault.Malformed, "stand-in", "%s is %s", name, standIn.What).WithHint("%s", standIn.Hint))
	}
}

// adviseOnFile warns if a plain file is litter, or a stand-in for the real file.
func adviseOnFile(f *plainFile, r *Result) {
	if origin, isLitter := mishap.Litter(f.found.Name); isLitter {
		r.warn(fault.New(fault.Malformed, "litter", "it looks like a file left by %s", origin).
			WithHint("if it was not meant to be signed, remove it and its signature file"))
	}
	if standIn, found := standInAt(f.abs); found {
		r.warn(fault.New(fault.Malformed, "stand-in", "it is %s", standIn.What).WithHint("%s", standIn.Hint))
	}
}

// adviseOnDigest warns of the digest that a failed pipeline leaves.
func adviseOnDigest(f *plainFile, r *Result) {
	isDigest := f.detached != nil && f.detached.Digest != nil
	if isDigest && f.sum == sha256.Sum256(nil) {
		r.warn(fault.New(fault.Malformed, "empty-digest", "the digest is that of an empty file").
			WithHint("the command whose output was hashed has probably failed; if so, do not publish the signature"))
	}
}

// litterIn returns the names of the files that a system or a program left behind.
func litterIn(files []atomEntry) []string {
	var names []string
	for _, f := range files {
		if _, isLitter := mishap.Litter(f.name); isLitter {
			names = append(names, f.name)
		}
	}
	return names
}

// describeLitter names the first few files, each with what left it.
func describeLitter(names []string) string {
	const maxNamed = 5
	var parts []string
	for _, name := range names[:min(len(names), maxNamed)] {
		origin, _ := mishap.Litter(name)
		parts = append(parts, name+" (left by "+origin+")")
	}
	if len(names) > maxNamed {
		parts = append(parts, "and more")
	}
	return strings.Join(parts, ", ")
}

// lookAlikeNames returns two names that some file system would take for one.
func lookAlikeNames(files []atomEntry) (first, second string, found bool) {
	seen := map[string]string{atomFile: atomFile}
	for _, f := range files {
		folded := mishap.FoldName(f.name)
		if earlier, found := seen[folded]; found {
			return earlier, f.name, true
		}
		seen[folded] = f.name
	}
	return "", "", false
}

// findStandIn returns the first of the atom's files that is not what its name says.
func (a *atom) findStandIn() (name string, standIn mishap.StandIn, found bool) {
	for _, f := range a.files {
		if standIn, found := standInAt(filepath.Join(a.dir, f.name)); found {
			return f.name, standIn, true
		}
	}
	return "", mishap.StandIn{}, false
}

// standInAt is [mishap.FindStandInFile], except that a file which is named as a web
// page may be one.
func standInAt(path string) (mishap.StandIn, bool) {
	standIn, found := mishap.FindStandInFile(path)
	pageExtensions := []string{".html", ".htm", ".xhtml", ".xml", ".svg", ".tmpl", ".php"}
	if standIn.IsWebPage() && slices.Contains(pageExtensions, strings.ToLower(filepath.Ext(path))) {
		return mishap.StandIn{}, false
	}
	return standIn, found
}
