package catalog

import (
	"errors"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/filehash"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
	"github.com/keyturn/keyturn/trust"
)

// This file finds out why something has failed. Nothing here makes anything pass.

// maxGuesses bounds how many of an atom's files are each tried as the cause.
const maxGuesses = 16

// withLineEnds returns a text file's hashes under each kind of line end.
func withLineEnds(open opener, path string) (sums [2]filehash.Sum, ok bool) {
	sums, err := withFile(open, path, func(r io.Reader) ([2]filehash.Sum, error) {
		sums, ok := filehash.Converted(r)
		if !ok {
			return sums, errors.ErrUnsupported
		}
		return sums, nil
	})
	return sums, err == nil
}

// hashMismatch describes a file that does not have its recorded hash. It has a
// hint only if the cause was found.
func hashMismatch(open opener, path, name, recorded string, found filehash.Sum) *fault.Error {
	mismatch := func(format string, args ...any) *fault.Error {
		return fault.New(fault.Verification, "hash-mismatch", "%s does not have its recorded hash: "+format, append([]any{name}, args...)...)
	}
	if sums, ok := withLineEnds(open, path); ok {
		for i, sum := range sums {
			if sameHash(recorded, sum) {
				return mismatch("its line ends were converted (it would match with %s, and has %s)",
					filehash.LineEnds[i], filehash.LineEnds[1-i]).WithHint("%s", filehash.LineEndsHint)
			}
		}
	}
	if standIn, ok := standInAt(path); ok {
		return mismatch("it is %s", standIn.What).WithHint("%s", standIn.Hint)
	}
	return mismatch("it hashes to %.16s..., not %.16s...", found, strings.TrimPrefix(recorded, "sha256:"))
}

// An atomDiagnosis explains bad signatures on an atom whose asset is intact. Its
// other files have no recorded hash, so each guess is tested by whether a signature
// would be good without the change that it supposes.
type atomDiagnosis struct {
	c      *Catalog
	atom   *atom
	failed *Result
}

// diagnose returns the cause of the atom's bad signatures, or nil if none was found.
func (c *Catalog) diagnose(a *atom, r *Result) *fault.Error {
	if !r.hasBadSignature() {
		return nil
	}
	d := atomDiagnosis{c, a, r}
	for _, guess := range []func() *fault.Error{d.addedFiles, d.lineEnds, d.renamedFiles, d.likelyCause} {
		if cause := guess(); cause != nil {
			return cause
		}
	}
	return nil
}

// wouldVerify reports whether a signature that was found bad is intact over files.
func (d atomDiagnosis) wouldVerify(files []atomEntry) bool {
	s, err := d.atom.subject(files)
	if err != nil {
		return false
	}
	var trial Result
	if _, err := d.c.weigh(s, &trial); err != nil {
		return false
	}
	return slices.ContainsFunc(trial.Signatures, func(s Signature) bool { return s.Intact && !d.failed.SignedBy(s.KeyID) })
}

func (d atomDiagnosis) wouldVerifyWithout(names ...string) bool {
	left := map[string]bool{}
	for _, name := range names {
		left[name] = true
	}
	return d.wouldVerify(slices.DeleteFunc(slices.Clone(d.atom.files), func(f atomEntry) bool { return left[f.name] }))
}

func changedSinceSigning(format string, args ...any) *fault.Error {
	return fault.New(fault.Verification, "quorum-unmet", "it has changed since it was signed: "+format, args...)
}

func (d atomDiagnosis) addedFiles() *fault.Error {
	litter := litterIn(d.atom.files)
	if len(litter) > 0 && d.wouldVerifyWithout(litter...) {
		return changedSinceSigning("it has gained %s", describeLitter(litter)).
			WithHint("an atom's signatures cover every file in its folder; remove what was added")
	}
	for _, f := range d.atom.files[:min(len(d.atom.files), maxGuesses)] {
		if d.wouldVerifyWithout(f.name) {
			return changedSinceSigning("it has gained the file %s", f.name).
				WithHint("an atom's signatures cover every file in its folder; remove it, or have the atom signed anew with --force")
		}
	}
	return nil
}

// lineEnds tries all the files with their line ends converted, as git does, and
// then each alone.
func (d atomDiagnosis) lineEnds() *fault.Error {
	for form, lineEnd := range filehash.LineEnds {
		var converted []atomEntry
		for _, f := range d.atom.files {
			if d.atom.asset != nil && f.name == d.atom.asset.name {
				continue
			}
			sums, isText := withLineEnds(fsx.OpenRegular, filepath.Join(d.atom.dir, f.name))
			if isText && sums[form] != f.sum {
				converted = append(converted, atomEntry{f.name, sums[form]})
			}
		}
		if len(converted) == 0 {
			continue
		}
		guesses := [][]atomEntry{converted}
		guesses = slices.AppendSeq(guesses, slices.Chunk(converted[:min(len(converted), maxGuesses)], 1))
		for _, guess := range guesses {
			if files, names := withSums(d.atom.files, guess); d.wouldVerify(files) {
				return fault.New(fault.Verification, "line-ends",
					"the line ends of %s were converted after signing (the signatures would match with %s, not %s)",
					strings.Join(names, ", "), lineEnd, filehash.LineEnds[1-form]).WithHint("%s", filehash.LineEndsHint)
			}
		}
	}
	return nil
}

// withSums returns a copy of files in which some have other hashes, and their names.
func withSums(files, changed []atomEntry) (result []atomEntry, names []string) {
	sums := map[string]filehash.Sum{}
	for _, f := range changed {
		sums[f.name] = f.sum
		names = append(names, f.name)
	}
	result = slices.Clone(files)
	for i, f := range result {
		if sum, ok := sums[f.name]; ok {
			result[i].sum = sum
		}
	}
	return result, names
}

// renamedFiles tries the spellings that file systems and archivers give to names:
// for all the files at once, and then for each alone.
func (d atomDiagnosis) renamedFiles() *fault.Error {
	for _, respell := range []func(string) string{norm.NFC.String, norm.NFD.String, strings.ToLower, upperCaseStem} {
		var affected []int
		for i, f := range d.atom.files {
			if respell(f.name) != f.name {
				affected = append(affected, i)
			}
		}
		if len(affected) == 0 {
			continue
		}
		guesses := [][]int{affected}
		guesses = slices.AppendSeq(guesses, slices.Chunk(affected[:min(len(affected), maxGuesses)], 1))
		for _, guess := range guesses {
			files := slices.Clone(d.atom.files)
			for _, i := range guess {
				files[i].name = respell(files[i].name)
			}
			if d.wouldVerify(files) {
				found, signed := d.atom.files[guess[0]].name, files[guess[0]].name
				return changedSinceSigning("%+q was signed as %+q, and the names differ only in %s",
					found, signed, mishap.NameDifference(found, signed)).WithHint(respelledHint)
			}
		}
	}
	return nil
}

const respelledHint = "a file system or an archiver has changed the name; give the file its signed name back"

// upperCaseStem turns readme.md into README.md.
func upperCaseStem(name string) string {
	folder, base := name[:strings.LastIndexByte(name, '/')+1], filepath.Base(name)
	extension := filepath.Ext(base)
	return folder + strings.ToUpper(strings.TrimSuffix(base, extension)) + extension
}

// likelyCause names what is suspicious in the atom, when no guess could be confirmed.
func (d atomDiagnosis) likelyCause() *fault.Error {
	if name, standIn, found := d.atom.findStandIn(); found {
		return changedSinceSigning("%s is %s", name, standIn.What).WithHint("%s", standIn.Hint)
	}
	if litter := litterIn(d.atom.files); len(litter) > 0 {
		return changedSinceSigning("it holds %s, but removing that alone would not mend it", describeLitter(litter)).
			WithHint("restore the atom; if the change is meant, remove those files and have it signed anew with --force")
	}
	return nil
}

func (r *Result) hasBadSignature() bool {
	return slices.ContainsFunc(r.Signatures, func(s Signature) bool { return s.Status == trust.BadSignature })
}

// mentionLookAlike adds to the error for a missing file that its folder has one
// whose name differs only in letter case or Unicode form.
func mentionLookAlike(e *fault.Error, missing string) *fault.Error {
	dir, err := fsx.OpenDir(filepath.Dir(missing))
	if err != nil {
		return e
	}
	defer dir.Close()
	entries, _ := dir.Entries() // without them there is nothing to add
	for _, entry := range entries {
		if difference := mishap.NameDifference(entry.Name(), filepath.Base(missing)); difference != "" {
			e = e.WithHint(respelledHint)
			e.Message += "; there is " + entry.Name() + ", whose name differs only in " + difference
			break
		}
	}
	return e
}
