package verifycmd

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/cmd/internal/selection"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

// This file warns of the files in a folder that have no signature file. A checksum list that is
// found beside them changes no verdict: only the user can say that it is meant to vouch for them.

// warnOfUnsigned lists the first few files that went unchecked. It says what left those that
// are litter, and what the folder's valid checksum lists have on the others.
func (v Verifier) warnOfUnsigned(s *selection.Selection, items []selection.Item, out *Result) {
	if len(s.Unsigned) == 0 {
		return
	}
	for _, l := range s.Unsigned {
		out.Unsigned = append(out.Unsigned, l.Target.Path)
	}
	names := slices.Clone(out.Unsigned)
	for i, l := range s.Unsigned[:min(len(s.Unsigned), text.Few)] {
		inCatalog := strings.TrimPrefix(l.Target.Path, l.Catalog.Root())
		if origin, isLitter := mishap.Litter(filepath.ToSlash(inCatalog)); isLitter {
			names[i] += " (left by " + origin + ")"
		}
	}
	unchecked := fault.New(fault.Verification, "unsigned-files", "%s without a signature went unchecked: %s",
		text.Count(len(s.Unsigned), "file"), text.FirstFew(names)).
		WithHint("if a checksum list vouches for them, give it with --checksums")

	lists, failing := findListed(s, items)
	if len(lists) > 0 {
		unchecked = unchecked.WithHint("to check the files of a checksum list, give it with --checksums %s",
			text.ShellPath(lists[0]))
	}
	v.Alert(unchecked)
	for _, list := range lists {
		if paths := failing[list]; len(paths) > 0 {
			v.Alert(fault.New(fault.Verification, "listed-files-fail", "%s would fail against the list %s: %s",
				text.Count(len(paths), "file"), list, text.FirstFew(paths)).
				WithHint("do not use them; to see why, verify with --checksums %s", text.ShellPath(list)))
		}
	}
}

// findListed returns the valid lists that name an unsigned file, and the paths of the files
// that would fail against each. items are the results of s.Targets.
func findListed(s *selection.Selection, items []selection.Item) (lists []string, failing map[string][]string) {
	failing = map[string][]string{}
	for _, c := range s.Catalogs {
		var valid, unsigned []catalog.Target
		for i, l := range s.Targets {
			if l.Catalog == c && items[i].Result.Valid {
				valid = append(valid, l.Target)
			}
		}
		for _, l := range s.Unsigned {
			if l.Catalog == c {
				unsigned = append(unsigned, l.Target)
			}
		}
		for i, listing := range c.FindListings(valid, unsigned) {
			if listing.List != "" && !slices.Contains(lists, listing.List) {
				lists = append(lists, listing.List)
			}
			if listing.Err != nil {
				failing[listing.List] = append(failing[listing.List], unsigned[i].Path)
			}
		}
	}
	return lists, failing
}
