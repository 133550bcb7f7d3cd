package fsx

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/fault"
)

// Glob returns the paths that an argument stands for, in the order of their names, for a
// system whose shells leave that to the program. An argument without * or ?, or one that is
// the name of something, stands for itself. A pattern that matches nothing is an error.
//
// As is usual on Windows, case is ignored and brackets are ordinary characters. As in a POSIX
// shell, a name that begins with a dot is matched only by a pattern that does.
func Glob(pattern string) ([]string, error) {
	if !hasWildcard(pattern) {
		return []string{pattern}, nil
	}
	if _, err := os.Lstat(pattern); err == nil {
		return []string{pattern}, nil
	}
	volume := filepath.VolumeName(pattern)
	paths := []string{volume}
	for part := range strings.SplitAfterSeq(filepath.FromSlash(pattern[len(volume):]), string(filepath.Separator)) {
		var longer []string
		for _, dir := range paths {
			names, err := matchIn(dir, part)
			if err != nil {
				return nil, err
			}
			for _, name := range names {
				longer = append(longer, dir+name)
			}
		}
		paths = longer
	}
	if len(paths) == 0 {
		return nil, fault.New(fault.Usage, "not-found", "no file matches this pattern").At(pattern, 0).
			WithHint("check the pattern and the current folder; * stands for any characters in a name, and ? for one")
	}
	return paths, nil
}

// hasWildcard passes over the question mark of a path such as \\?\C:\file.
func hasWildcard(pattern string) bool {
	return strings.ContainsAny(pattern[len(filepath.VolumeName(pattern)):], "*?")
}

// matchIn returns the names in dir that match one part of a pattern. A part that ends with a
// separator matches only folders, and the names keep that separator. A folder that cannot be
// read is an error, so that no file is left out of a check unnoticed.
func matchIn(dir, part string) ([]string, error) {
	if !strings.ContainsAny(part, "*?") {
		_, err := os.Lstat(dir + part)
		if Absent(err) {
			return nil, nil
		}
		return []string{part}, nil // any other failure is reported when the path is used
	}
	entries, err := os.ReadDir(cmp.Or(dir, "."))
	if err != nil {
		return nil, ReadError(filepath.Clean(dir), err)
	}
	pattern, foldersOnly := strings.CutSuffix(part, string(filepath.Separator))
	var names []string
	for _, entry := range entries {
		name := entry.Name()
		if !matchesName(pattern, name) {
			continue
		}
		if !foldersOnly {
			names = append(names, name)
		} else if mayBeFolder(dir + name) {
			names = append(names, name+string(filepath.Separator))
		}
	}
	return names, nil
}

func mayBeFolder(path string) bool {
	info, err := os.Stat(path)
	if err != nil {
		return !errors.Is(err, fs.ErrNotExist)
	}
	return info.IsDir()
}

func matchesName(pattern, name string) bool {
	if strings.HasPrefix(name, ".") && !strings.HasPrefix(pattern, ".") {
		return false
	}
	pattern = strings.ReplaceAll(pattern, `\`, `\\`)
	pattern = strings.ReplaceAll(pattern, "[", `\[`)
	matched, _ := path.Match(strings.ToUpper(pattern), strings.ToUpper(name)) // what could be malformed is escaped
	return matched
}
