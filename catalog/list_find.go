package catalog

import (
	"io/fs"
	"os"
	"slices"
	"sync"

	"github.com/keyturn/keyturn/catalog/internal/checksums"
	"github.com/keyturn/keyturn/internal/sys/parallel"
)

// A Listing is what a checksum list says of a file that has no signature file of its own.
type Listing struct {
	List string // the list's path; empty if no list names the file
	Err  error  // why the file would fail against that list, such as other content or a withdrawal
}

// Matches reports whether a list names the file, and the file would pass against it.
func (l Listing) Matches() bool { return l.List != "" && l.Err == nil }

// FindListings looks up each of files in the checksum lists among signed, and hashes those
// that are listed. If several lists name a file, it prefers one that the file matches.
//
// It serves reports and hints, and is no reason to trust a file: it checks no signature, and
// takes whatever has the form of a list for one. [Catalog.VerifyList] gives verdicts.
func (c *Catalog) FindListings(signed, files []Target) []Listing {
	if len(files) == 0 {
		return nil
	}
	lists := c.listsAmong(signed)
	listings := make([]Listing, len(files))
	stat := cachedStat()
	parallel.Each(len(files), func(i int) { listings[i] = findListing(lists, files[i], stat) })
	return listings
}

func findListing(lists []*List, t Target, stat statFunc) Listing {
	var found Listing
	for _, list := range lists {
		listed, inFolder := list.file.listedPathBy(stat, t.abs)
		if _, isListed := list.entries.Find(listed); !inFolder || !isListed {
			continue
		}
		r := list.check(&plainFile{Target: t}, listed)
		found = Listing{List: list.file.path, Err: r.Err()}
		if found.Matches() {
			break
		}
	}
	return found
}

// cachedStat returns an [os.Stat] that asks the system about each path once. Every list would
// otherwise ask about every folder above every file.
func cachedStat() statFunc {
	var known sync.Map // from a path to its fs.FileInfo
	return func(path string) (fs.FileInfo, error) {
		if info, ok := known.Load(path); ok {
			return info.(fs.FileInfo), nil
		}
		info, err := os.Stat(path)
		if err == nil {
			known.Store(path, info)
		}
		return info, err
	}
}

// listsAmong reads those of the targets that have the form of a checksum list. None is verified.
func (c *Catalog) listsAmong(targets []Target) []*List {
	found := make([]*List, len(targets))
	parallel.Each(len(targets), func(i int) {
		if targets[i].Kind != File {
			return
		}
		file := listFile{path: targets[i].Path, abs: targets[i].abs}
		data, err := file.read()
		if err != nil {
			return
		}
		entries, err := checksums.Parse(data)
		if err != nil {
			return
		}
		found[i] = c.listOf(entries, c.newResult(targets[i]))
		found[i].file = file
	})
	return slices.DeleteFunc(found, func(list *List) bool { return list == nil })
}
