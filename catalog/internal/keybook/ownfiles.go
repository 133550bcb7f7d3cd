package keybook

import (
	"io/fs"
	"slices"
	"strings"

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
	if fsx.CheckRegular(path) != nil {
		return entry.Name() == ".git" && isGitFolder(path)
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
		content, err := fsx.ReadFile(path, maxGitFile) // git takes any encoding in a comment
		return err == nil && isGitAttributes(strings.TrimPrefix(string(content), "\ufeff"))
	case ".git":
		content, ok := readSmallText(path)
		return ok && isGitLink(content)
	}
	return false
}

func readSmallText(path string) (string, bool) {
	data, err := fsx.ReadThroughLink(path, maxGitFile)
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
