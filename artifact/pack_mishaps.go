package artifact

import (
	"path"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/filehash"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

// maxNamed is how many files of one kind are named.
const maxNamed = 10

// UnlistedErrors describes the Unlisted files, naming the litter among them and what
// left it. A strict verifier fails with these, and any other shows them as warnings.
// The code of each is "unlisted-files".
func (r FilesResult) UnlistedErrors() []*fault.Error {
	var litter []*fault.Error
	var others []string
	for _, p := range r.Unlisted {
		if len(litter) < maxNamed {
			if origin, ok := mishap.Litter(p); ok {
				litter = append(litter, unlistedLitter(p, origin))
				continue
			}
		}
		others = append(others, p)
	}
	if others == nil {
		return litter
	}
	noun := "files"
	if len(others) == 1 {
		noun = "file"
	}
	e := failure("unlisted-files", "the folder has %d %s that the manifest does not list: %s",
		len(others), noun, firstFew(others, maxNamed))
	return append([]*fault.Error{e}, litter...)
}

func unlistedLitter(p, origin string) *fault.Error {
	return failure("unlisted-files", "the manifest does not list %s, which was probably left by %s", p, origin).
		WithHint("no signature covers it: delete it")
}

// explainMissing says why a listed file was not found. Unlisted holds the folder's
// unlisted paths by their folded form.
func (f *packFolder) explainMissing(p string, unlisted map[string]string) *fault.Error {
	missing := func(format string, args ...any) *fault.Error {
		return failure("file-missing", format, args...).At(f.place(p), 0)
	}
	if found, ok := unlisted[mishap.FoldName(p)]; ok {
		return missing("it is listed as %+q, and the folder has %+q: the names differ only in %s",
			p, found, mishap.NameDifference(p, found)).
			WithHint("a file system or an archive changed the name: rename the file as it is listed")
	}
	if origin, ok := mishap.Litter(p); ok {
		return missing("it is listed, and is not there; it was probably left by %s, and signed by mistake", origin).
			WithHint("such files are often dropped in copying: the publisher should delete it and sign again")
	}
	return missing("it is listed, and is not there, or lies behind a symbolic link")
}

// explainChanged says why a file does not have its listed hash, but the given one.
func (f *packFolder) explainChanged(want File, got string) *fault.Error {
	place := f.place(want.Path)
	changed := func(format string, args ...any) *fault.Error {
		return failure("hash-mismatch", format, args...).At(place, 0)
	}
	if f.differsOnlyInLineEnds(want) {
		return changed("it does not have its listed hash: its line ends were converted").
			WithHint("%s", filehash.LineEndsHint)
	}
	if standIn, ok := mishap.FindStandInFile(place); ok {
		return changed("it does not have its listed hash, and is %s", standIn.What).
			WithHint("%s", standIn.Hint)
	}
	if origin, ok := mishap.Litter(want.Path); ok {
		return changed("it does not have its listed hash; it was probably left by %s, and signed by mistake", origin).
			WithHint("the publisher should delete it and sign again")
	}
	return changed("it hashes to %.16s..., not to the listed %.16s...", got, want.SHA256).
		WithHint("it has changed since the manifest was made: fetch it again")
}

func (f *packFolder) differsOnlyInLineEnds(want File) bool {
	r, _, err := fsx.OpenRegular(f.place(want.Path))
	if err != nil {
		return false
	}
	defer r.Close()
	sums, ok := filehash.Converted(r)
	return ok && (sums[0].String() == want.SHA256 || sums[1].String() == want.SHA256)
}

// FileWarnings returns what a signer should know before vouching for the files
// below dir. It names the first ten of each kind, by these codes:
//
//	litter         a system or a program left the file unasked
//	stand-in       it is a Git LFS pointer or a web page in another file's place
//	similar-names  two paths differ only in letter case or Unicode form
func FileWarnings(dir string, files []File) []*fault.Error {
	var warnings []*fault.Error
	counts := map[string]int{}
	byFoldedPath := make(map[string]string, len(files))
	for _, f := range files {
		folded := mishap.FoldName(f.Path)
		w := fileWarning(dir, f, byFoldedPath[folded])
		byFoldedPath[folded] = f.Path
		if w == nil {
			continue
		}
		counts[w.Code]++
		if counts[w.Code] <= maxNamed {
			warnings = append(warnings, w.At(packPlace(dir, f.Path), 0))
		}
	}
	return warnings
}

// fileWarning is given the earlier path that is like f's, or "".
func fileWarning(dir string, f File, similar string) *fault.Error {
	if origin, ok := mishap.Litter(f.Path); ok {
		return fault.New(fault.Usage, "litter", "it is signed with the pack, and was probably left by %s", origin).
			WithHint("the pack fails wherever it is dropped or changed: " +
				"delete it, and sign again with --files and --force")
	}
	if similar != "" {
		return fault.New(fault.Usage, "similar-names", "%+q and %+q differ only in %s",
			f.Path, similar, mishap.NameDifference(f.Path, similar)).
			WithHint("macOS and Windows may keep only one of them: rename one, and sign again with --files and --force")
	}
	isPage := slices.Contains([]string{".html", ".htm", ".xhtml"}, strings.ToLower(path.Ext(f.Path)))
	standIn, ok := mishap.FindStandInFile(packPlace(dir, f.Path))
	if !ok || isPage && strings.Contains(standIn.What, "HTML") {
		return nil
	}
	return fault.New(fault.Usage, "stand-in", "it is signed with the pack, and is %s", standIn.What).
		WithHint("%s", standIn.Hint)
}
