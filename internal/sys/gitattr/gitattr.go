// Package gitattr warns a signer when git will change the bytes of signed files
// on their way to another checkout.
package gitattr

import (
	"context"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/cmdline"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// maxNamed is how many files a warning names.
const maxNamed = 10

// Check returns a warning for each work tree in which git may convert some of the
// files, or some of the files below those that are folders. It is advice only:
// without git, or outside a work tree, it finds nothing.
func Check(paths []string) []*fault.Error {
	trees := workTrees{}
	filesByTree := map[string][]string{}
	for _, path := range paths {
		abs, err := fsx.Abs(path)
		if err != nil {
			continue
		}
		if top := trees.topOf(filepath.Dir(abs)); top != "" {
			filesByTree[top] = append(filesByTree[top], filesAt(top, abs)...)
		}
	}
	var warnings []*fault.Error
	for _, top := range slices.Sorted(maps.Keys(filesByTree)) {
		if converted := convertedFiles(top, filesByTree[top]); len(converted) > 0 {
			warnings = append(warnings, warning(top, converted))
		}
	}
	return warnings
}

// workTrees remembers the top of the work tree that each folder lies in.
type workTrees map[string]string

// topOf returns "" for a folder that is in no work tree.
func (w workTrees) topOf(dir string) string {
	top, known := w[dir]
	if known {
		return top
	}
	if _, err := os.Lstat(filepath.Join(dir, ".git")); err == nil {
		top = dir
	} else if parent := filepath.Dir(dir); parent != dir {
		top = w.topOf(parent)
	}
	w[dir] = top
	return top
}

// filesAt lists the regular files at or below path, relative to top and with slashes.
func filesAt(top, path string) []string {
	var names []string
	_ = filepath.WalkDir(path, func(path string, e fs.DirEntry, _ error) error {
		if e == nil || !e.Type().IsRegular() {
			return nil
		}
		if rel, err := filepath.Rel(top, path); err == nil {
			names = append(names, filepath.ToSlash(rel))
		}
		return nil
	})
	return names
}

// convertedFiles returns those of the files that git may commit and then convert.
func convertedFiles(top string, names []string) []string {
	attributesOf := map[string]attributes{}
	fields := askGit(top, names, "check-attr", "-z", "--stdin", "text", "eol", "filter", "ident")
	for ; len(fields) >= 3; fields = fields[3:] {
		name, attribute, value := fields[0], fields[1], fields[2]
		attributesOf[name] = attributesOf[name].with(attribute, value)
	}
	var exposed []string
	for _, name := range slices.Sorted(maps.Keys(attributesOf)) {
		if !attributesOf[name].keepsBytes() {
			exposed = append(exposed, name)
		}
	}
	for _, ignored := range askGit(top, exposed, "check-ignore", "-z", "--stdin") {
		delete(attributesOf, ignored)
	}
	return slices.DeleteFunc(exposed, func(name string) bool {
		a, committed := attributesOf[name]
		return !committed || !a.converts(filepath.Join(top, name))
	})
}

// askGit hands names to a git command, and returns the fields of its answer.
func askGit(top string, names []string, args ...string) []string {
	if len(names) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, "git", append([]string{"-c", "core.fsmonitor=false"}, args...)...)
	cmd.Dir = top
	cmd.Stdin = strings.NewReader("./" + strings.Join(names, "\x00./") + "\x00") // a leading colon would be magic
	out, _ := cmd.Output()                                                       // check-ignore fails if nothing is ignored
	fields := strings.Split(string(out), "\x00")
	for i, field := range fields {
		fields[i] = strings.TrimPrefix(field, "./")
	}
	return fields[:len(fields)-1]
}

func warning(top string, names []string) *fault.Error {
	file := filepath.Join(top, ".gitattributes")
	const problem = "git may convert the line ends or content of %s in another checkout, where verification would then fail"
	if len(names) > maxNamed {
		return fault.New(fault.Usage, "git-converts",
			problem, strings.Join(names[:maxNamed], ", ")+" and more").At(file, 0).
			WithHint(`end that file with a line such as "/FOLDER/** -text" for each folder of signed files`)
	}
	var lines []string
	for _, name := range names {
		lines = append(lines, pattern(name)+" -text -ident -filter")
	}
	return fault.New(fault.Usage, "git-converts", problem, strings.Join(names, ", ")).At(file, 0).
		WithHint("before you commit, run: %s", cmdline.Local().AppendLines(file, lines...))
}

// pattern returns the pattern of .gitattributes that matches one file.
func pattern(name string) string {
	escaper := strings.NewReplacer(`\`, `\\`, "*", `\*`, "?", `\?`, "[", `\[`, " ", "[[:space:]]", "\t", "?", "\n", "?", "\r", "?")
	return "/" + escaper.Replace(name)
}
