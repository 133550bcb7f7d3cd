package catalog

import (
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/filehash"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

// This file finds out why something has failed. Nothing here makes anything pass.

// maxGuesses bounds how many of an atom's files are each tried as the cause.
const maxGuesses = 16

const respelledHint = "a file system or an archiver has changed the name; give the file its signed name back"

// An atomDiagnosis explains bad signatures on an atom whose asset is intact. Its other
// files have no recorded hash. So it guesses at a change, undoes that in memory, and
// sees whether a bad signature would then be good.
type atomDiagnosis struct {
	catalog *Catalog
	atom    *atom
	failed  *Result
}

// diagnose returns the cause of the atom's bad signatures, or nil if none was found.
func (c *Catalog) diagnose(a *atom, r *Result) *fault.Error {
	if !r.hasBadSignature() {
		return nil
	}
	d := atomDiagnosis{catalog: c, atom: a, failed: r}
	for _, findCause := range []func() *fault.Error{d.addedFiles, d.convertedLineEnds, d.renamedFiles, d.likelyCause} {
		if cause := findCause(); cause != nil {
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
	if _, err := d.catalog.checkSignatures(s, &trial); err != nil {
		return false
	}
	return slices.ContainsFunc(trial.Signatures, func(s Signature) bool {
		return s.Intact && !d.failed.SignedBy(s.KeyID)
	})
}

func (d atomDiagnosis) wouldVerifyWithout(names ...string) bool {
	leftOut := map[string]bool{}
	for _, name := range names {
		leftOut[name] = true
	}
	files := slices.Clone(d.atom.files)
	files = slices.DeleteFunc(files, func(file atomEntry) bool { return leftOut[file.name] })
	return d.wouldVerify(files)
}

// allThenEach returns the guesses to try: all the candidates together, and then each
// of the first few alone.
func allThenEach[T any](candidates []T) [][]T {
	if len(candidates) == 0 {
		return nil
	}
	guesses := [][]T{candidates}
	for i := range min(len(candidates), maxGuesses) {
		guesses = append(guesses, candidates[i:i+1])
	}
	return guesses
}

func changedSinceSigning(format string, args ...any) *fault.Error {
	return fault.New(fault.Verification, "quorum-unmet", "it has changed since it was signed: "+format, args...)
}

// addedFiles tries the atom without its litter, and then without each file in turn.
func (d atomDiagnosis) addedFiles() *fault.Error {
	const rule = "an atom's signatures cover every file in its folder"
	litter := litterIn(d.atom.files)
	if len(litter) > 0 && d.wouldVerifyWithout(litter...) {
		return changedSinceSigning("it has gained %s", describeLitter(litter)).
			WithHint("%s; remove what was added", rule)
	}
	for _, file := range d.atom.files[:min(len(d.atom.files), maxGuesses)] {
		if d.wouldVerifyWithout(file.name) {
			return changedSinceSigning("it has gained the file %s", file.name).
				WithHint("%s; remove it, or have the atom signed anew with --force", rule)
		}
	}
	return nil
}

// convertedLineEnds tries the text files with their line ends converted, as git does.
func (d atomDiagnosis) convertedLineEnds() *fault.Error {
	for form, lineEnd := range filehash.LineEnds {
		for _, guess := range allThenEach(d.filesConvertedTo(form)) {
			files, names := replaceSums(d.atom.files, guess)
			if d.wouldVerify(files) {
				return fault.New(fault.Verification, "line-ends",
					"the line ends of %s were converted after signing (the signatures would match with %s, not %s)",
					strings.Join(names, ", "), lineEnd, filehash.LineEnds[1-form]).
					WithHint("%s", filehash.LineEndsHint)
			}
		}
	}
	return nil
}

// filesConvertedTo returns the files that filehash.LineEnds[form] would change, with the
// hashes that they would get. It leaves out the asset, which is known to be intact.
func (d atomDiagnosis) filesConvertedTo(form int) []atomEntry {
	var converted []atomEntry
	for _, file := range d.atom.files {
		if d.atom.asset != nil && file.name == d.atom.asset.name {
			continue
		}
		sums, isText := hashWithLineEnds(fsx.OpenRegular, filepath.Join(d.atom.dir, file.name))
		if isText && sums[form] != file.sum {
			converted = append(converted, atomEntry{name: file.name, sum: sums[form]})
		}
	}
	return converted
}

// replaceSums returns a copy of files in which the changed ones have their new hashes,
// and the names of those.
func replaceSums(files, changed []atomEntry) (result []atomEntry, names []string) {
	sums := map[string]filehash.Sum{}
	for _, file := range changed {
		sums[file.name] = file.sum
		names = append(names, file.name)
	}
	result = slices.Clone(files)
	for i, file := range result {
		if sum, ok := sums[file.name]; ok {
			result[i].sum = sum
		}
	}
	return result, names
}

// renamedFiles tries the spellings that file systems and archivers give to names.
func (d atomDiagnosis) renamedFiles() *fault.Error {
	for _, respell := range []func(string) string{norm.NFC.String, norm.NFD.String, strings.ToLower, upperCaseStem} {
		if cause := d.respelledFiles(respell); cause != nil {
			return cause
		}
	}
	return nil
}

func (d atomDiagnosis) respelledFiles(respell func(string) string) *fault.Error {
	var affected []int
	for i, file := range d.atom.files {
		if respell(file.name) != file.name {
			affected = append(affected, i)
		}
	}
	for _, guess := range allThenEach(affected) {
		files := slices.Clone(d.atom.files)
		for _, i := range guess {
			files[i].name = respell(files[i].name)
		}
		if !d.wouldVerify(files) {
			continue
		}
		found := d.atom.files[guess[0]].name
		signed := files[guess[0]].name
		return changedSinceSigning("%+q was signed as %+q, and the names differ only in %s",
			found, signed, mishap.NameDifference(found, signed)).
			WithHint(respelledHint)
	}
	return nil
}

// upperCaseStem turns readme.md into README.md.
func upperCaseStem(name string) string {
	folder := name[:strings.LastIndexByte(name, '/')+1]
	base := filepath.Base(name)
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
			WithHint("restore the atom; if the change is meant, " +
				"remove those files and have it signed anew with --force")
	}
	return nil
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
			e.Message += lookAlikeNote(entry.Name(), difference)
			return e
		}
	}
	return e
}

// lookAlikeNote continues the message about a missing file.
func lookAlikeNote(name, difference string) string {
	return "; there is " + name + ", whose name differs only in " + difference
}
