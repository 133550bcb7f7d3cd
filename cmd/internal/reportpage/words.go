package reportpage

import (
	"fmt"
	"path/filepath"

	"github.com/keyturn/keyturn/impact"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

// This file has the words that the page shares with the terminal.

// ItemTitle returns what a person knows an item by: its path or, if it is not on disk, its name.
func ItemTitle(item impact.Item) string {
	switch {
	case item.Name == "":
		return item.Path
	case !item.OnDisk:
		return item.Name
	case item.Kind == impact.File && item.Name != filepath.Base(item.Path):
		return fmt.Sprintf("%s (signed as %s)", item.Path, item.Name)
	}
	return item.Path
}

// DescribeSearched returns a line for each place that was searched.
func DescribeSearched(searched impact.Searched) []string {
	var lines []string
	add := func(format string, args ...any) { lines = append(lines, fmt.Sprintf(format, args...)) }
	for _, path := range searched.Paths {
		add("the path %s (%s)", path.Path, text.Count(path.Files, "file"))
	}
	for _, record := range searched.SigningRecords {
		add("the catalog's whole signing record, %s (%s)", record.Path, text.Count(record.Releases, "release"))
	}
	for _, repository := range searched.Repositories {
		add("the commits and tags of the git repository at %s (%d signed for the catalog)",
			repository.Path, repository.Signed)
	}
	for _, database := range searched.Databases {
		add("the ledger %s (entries: %d)", database.Address, database.Entries)
	}
	for _, list := range searched.Remembered {
		if list.Signer == "" {
			add("the revocation lists remembered in %s, applied to your own keys", list.Memory)
		} else {
			add("the revocation list of %s remembered in %s, applied to %s", list.Signer, list.Memory, list.Store)
		}
	}
	return lines
}
