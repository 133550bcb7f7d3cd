package keybook

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/trust"
)

// maxGitFile bounds what is read of git's files and of a changelog, to recognise them.
const maxGitFile = 8 << 20

// Owns reports whether an entry of the catalog's root is one of the catalog's own
// files, which nobody signs. Its name is not enough, since anything can be given
// that name: it must also hold what the name stands for.
func (b *Book) Owns(entry fs.DirEntry) bool {
	path := b.path(entry.Name())
	if entry.IsDir() {
		return entry.Name() == ".git" && isGitFolder(path)
	}
	if fsx.CheckRegular(path) != nil {
		return false
	}
	switch entry.Name() {
	case ManifestFile:
		return b.Manifest != nil && b.Manifest.Name() == b.Policy().Name()
	case HistoryFile:
		return b.isCopyOfHistory(path)
	case PendingFile:
		_, err := b.Pending()
		return err == nil
	case ChangelogFile:
		content, ok := readSmallText(path)
		return ok && onlyAnnounces(content, b.Policy())
	case ".gitattributes":
		content, ok := readSmallText(path)
		return ok && isGitAttributes(content)
	case ".git":
		content, ok := readSmallText(path)
		return ok && isGitLink(b.Root, content)
	}
	return false
}

func readSmallText(path string) (string, bool) {
	data, _, err := text.ReadFile(path, maxGitFile)
	return string(data), err == nil
}

// isCopyOfHistory reports whether a file holds the history that was read, perhaps
// from another path, or an earlier or later state of it.
func (b *Book) isCopyOfHistory(path string) bool {
	if b.History == nil {
		return false
	}
	data, err := fsx.ReadFile(path, MaxHistory)
	if err != nil {
		return false
	}
	if slices.Equal(data, b.historyData) {
		return true
	}
	other, err := trust.ParseHistory(data)
	return err == nil && (b.History.Contains(other.Head()) || other.Contains(b.History.Head()))
}

// isGitFolder applies git's own test for a repository.
func isGitFolder(dir string) bool {
	for _, name := range []string{"objects", "refs"} {
		if info, err := os.Stat(filepath.Join(dir, name)); err != nil || !info.IsDir() {
			return false
		}
	}
	return hasGitHead(dir)
}

func hasGitHead(dir string) bool {
	data, err := fsx.ReadRegular(filepath.Join(dir, "HEAD"), maxGitFile)
	head := strings.TrimSpace(string(data))
	detached := len(head) >= 40 && strings.Trim(head, "0123456789abcdef") == ""
	return err == nil && (detached || strings.HasPrefix(head, "ref: refs/"))
}

// isGitLink recognises the .git file of a submodule or a linked work tree.
func isGitLink(root, content string) bool {
	dir, ok := strings.CutPrefix(strings.TrimSpace(content), "gitdir: ")
	if !filepath.IsAbs(dir) {
		dir = filepath.Join(root, dir)
	}
	return ok && hasGitHead(dir)
}

// gitAttributes are those that git and the usual hosts define.
var gitAttributes = []string{
	"text", "eol", "crlf", "binary", "diff", "merge", "filter", "ident", "delta", "encoding", "working-tree-encoding",
	"whitespace", "conflict-marker-size", "export-ignore", "export-subst", "lockable",
}

// isGitAttributes reports whether content gives attributes to patterns, and does
// nothing else.
func isGitAttributes(content string) bool {
	rules := 0
	for line := range strings.Lines(content) {
		words := strings.Fields(line)
		if len(words) == 0 || strings.HasPrefix(words[0], "#") {
			continue
		}
		if !slices.ContainsFunc(words[1:], isGitAttribute) {
			return false
		}
		rules++
	}
	return rules > 0
}

func isGitAttribute(word string) bool {
	name, _, _ := strings.Cut(strings.TrimLeft(word, "-!"), "=")
	return slices.Contains(gitAttributes, name) || strings.HasPrefix(name, "linguist-") || strings.HasPrefix(name, "gitlab-")
}
