package impact

import (
	"context"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

const gitFolder = ".git"

// findFiles lists the files under the query's paths, and sorts them by kind.
func (a *assessment) findFiles(ctx context.Context) error {
	w := &walker{
		unreadable: a.addUnreadable,
		seen:       map[string]bool{},
		namedAlone: map[string]bool{},
		repos:      map[string]string{},
	}
	for _, path := range a.query.Paths {
		if err := w.addPath(ctx, path); err != nil {
			return err
		}
		added := len(w.files) + len(w.recordCopies) - a.report.Files
		a.report.Files += added
		a.report.Searched.Paths = append(a.report.Searched.Paths, SearchedPath{Path: path, Files: added})
	}
	a.recordCopies = w.recordCopies
	a.unsearchedRepos = w.repos
	if err := a.classify(ctx, w.files, w.namedAlone); err != nil {
		return err
	}
	a.reportUnrecognised(w.namedAlone)
	return nil
}

// A walker collects regular files, each once however many paths lead to it.
type walker struct {
	unreadable func(path string, err error)

	files        []string
	recordCopies []string          // these are not among the files, since a catalog reads its own record
	repos        map[string]string // the tops of git work trees, by resolved path
	seen         map[string]bool   // by resolved path
	namedAlone   map[string]bool   // the files that the query names, and that have no signature file
}

// addPath adds one of the query's paths, following it if it is a symbolic link.
func (w *walker) addPath(ctx context.Context, path string) error {
	info, err := os.Stat(path)
	if err == nil && info.Mode()&(fs.ModeNamedPipe|fs.ModeSocket) != 0 {
		return fault.New(fault.Usage, "not-regular", "it is a pipe, and impact reads only files and folders").
			At(path, 0).
			WithHint("save it to a file, and name that")
	}
	resolved, err := resolve(path)
	if err != nil {
		return fault.From(fsx.ReadError(path, err), fault.Usage, "not-found").WithKind(fault.Usage)
	}
	info, err = os.Stat(resolved)
	if err != nil || info.IsDir() {
		return w.addFolder(ctx, path, resolved) // which lists the error, if there is one
	}

	w.addFile(path, resolved, info.Mode())
	signatureFiles := signatureFilesOf(path, resolved)
	for _, signatureFile := range signatureFiles {
		abs, _ := fsx.Abs(signatureFile) // it serves only to notice a repeat
		w.addFile(signatureFile, abs, 0)
	}
	w.namedAlone[path] = len(signatureFiles) == 0
	return nil
}

// resolve returns an absolute path with no symbolic link in it.
func resolve(path string) (string, error) {
	resolved, err := filepath.EvalSymlinks(path)
	if err != nil {
		return "", err
	}
	return fsx.Abs(resolved)
}

// addFolder adds the files below a folder, with paths that start as the query's does.
// It fails only if ctx ends.
func (w *walker) addFolder(ctx context.Context, root, resolvedRoot string) error {
	return filepath.WalkDir(resolvedRoot, func(resolved string, entry fs.DirEntry, err error) error {
		path := filepath.Join(root, strings.TrimPrefix(resolved, resolvedRoot))
		isRepo := err == nil && entry.Name() == gitFolder && resolved != resolvedRoot
		if isRepo {
			w.repos[filepath.Dir(resolved)] = filepath.Dir(path)
		}
		switch {
		case err != nil:
			w.unreadable(path, fsx.ReadError(path, err))
		case !entry.IsDir():
			w.addFile(path, resolved, entry.Type())
		case isRepo:
			return fs.SkipDir
		}
		return ctx.Err()
	})
}

func (w *walker) addFile(path, resolved string, mode fs.FileMode) {
	if w.seen[resolved] {
		return
	}
	w.seen[resolved] = true
	if !mode.IsRegular() {
		w.unreadable(path, fault.New(fault.Malformed, "not-regular", "it is a symbolic link or a special file").
			WithHint("to follow a link, name it as a PATH"))
		return
	}
	if isInSigningRecord(resolved) {
		w.recordCopies = append(w.recordCopies, path)
		return
	}
	w.files = append(w.files, path)
}

func isInSigningRecord(resolved string) bool {
	return strings.HasSuffix(filepath.ToSlash(filepath.Dir(resolved)), "/"+catalog.SigningRecord)
}

// signatureFilesOf returns the files that may sign a file: the .ktsig beside it, the one
// beside its target if it is a link, and the atom.toml of any atom that it is part of.
func signatureFilesOf(path, resolved string) []string {
	candidates := []string{path + signatureSuffix}
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		candidates = append(candidates, shortPath(resolved+signatureSuffix))
	}
	for dir := filepath.Dir(resolved); dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		candidates = append(candidates, shortPath(filepath.Join(dir, atomFile)))
	}

	var found []string
	for _, candidate := range candidates {
		if info, err := os.Stat(candidate); err == nil && info.Mode().IsRegular() {
			found = append(found, candidate)
		}
	}
	return found
}
