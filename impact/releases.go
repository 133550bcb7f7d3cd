package impact

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/trust"
)

// This file searches what a catalog has published: its signing record, its repository's
// commits and tags, and its history's seals and withdrawals.

// findReleases keeps the releases that the leaked key has signed, and notes what was searched.
func (c *catalogCheck) findReleases(ctx context.Context) {
	found := maintain.FindReleases(ctx, c.catalog.Catalog)
	files := 0
	for i := range found.Results {
		release := &found.Results[i]
		if release.Kind == catalog.File {
			files++
		}
		if release.SignedBy(c.entry.ID) {
			c.releases = append(c.releases, release)
			c.releaseOf[release.SealSubject()] = release
		}
	}
	c.noteSigningRecord(files)
	c.noteRepository(found.SearchedGit, len(found.Results)-files)

	for _, gap := range found.Gaps {
		gap = gap.At(c.pathInCatalog(gap.Path), gap.Line)
		if gap.Code == "damaged-record" {
			c.addUnreadable(gap.Path, gap)
		} else {
			c.addGap(gap)
		}
	}
}

// pathInCatalog takes a path that is absolute or starts at the catalog's root, and returns
// one that the reader of the report can use.
func (c *catalogCheck) pathInCatalog(path string) string {
	if filepath.IsAbs(path) {
		return shortPath(path)
	}
	return filepath.Join(c.root, filepath.FromSlash(path))
}

func (c *catalogCheck) noteSigningRecord(releases int) {
	path := c.pathInCatalog(catalog.SigningRecord)
	if exists(path) {
		record := SearchedRecord{Catalog: c.root, Path: path, Releases: releases}
		c.report.Searched.SigningRecords = append(c.report.Searched.SigningRecords, record)
	}
	if c.entry.ID == "" { // the key cannot sign for this catalog
		return
	}
	c.addLimit(limitUnrecorded)
	if !exists(path) {
		const message = "the catalog has no signing record, so releases that are no longer on disk cannot be seen"
		c.addGap(fault.New(fault.Usage, "no-signing-record", message).
			At(path, 0).
			WithHint("fetch the .ktsig files of what was published, and name their folder as a PATH"))
	}
}

func (c *catalogCheck) noteRepository(searched bool, signed int) {
	top := workTreeOf(c.catalog.Root())
	if top == "" {
		if c.entry.ID != "" {
			c.addLimit(fmt.Sprintf("The catalog %s lies in no git repository, so no commit or tag was searched for it.",
				c.catalog.Policy().Name()))
		}
		return
	}
	delete(c.unsearchedRepos, top) // if git failed, that is a gap already
	if searched {
		repository := SearchedRepository{Catalog: c.root, Path: shortPath(top), Signed: signed}
		c.report.Searched.Repositories = append(c.report.Searched.Repositories, repository)
	}
}

// workTreeOf returns the resolved top of the git work tree that a folder lies in, or "".
func workTreeOf(dir string) string {
	for ; !exists(filepath.Join(dir, gitFolder)); dir = filepath.Dir(dir) {
		if dir == filepath.Dir(dir) {
			return ""
		}
	}
	if resolved, err := resolve(dir); err == nil {
		return resolved
	}
	return dir
}

// reportUnsearchedRepos names the repositories under the paths in which no catalog lies.
func (a *assessment) reportUnsearchedRepos() {
	if _, ml := a.leaked.Halves(); ml == nil { // only ML-DSA signs commits
		return
	}
	for _, path := range a.unsearchedRepos {
		const message = "no catalog lies in this repository, so its commits and tags were not searched"
		a.addGap(fault.New(fault.Usage, "git-not-searched", message).
			At(path, 0).
			WithHint("to search them, copy the catalog's %s into it", historyFile))
	}
}

// addRemainingReleases lists the releases that no file under the paths has stood for.
func (c *catalogCheck) addRemainingReleases() {
	for _, release := range c.releases {
		if c.listedOnDisk[release.SealSubject()] {
			continue
		}
		item := c.signedItem(release)
		if release.Kind == catalog.GitObject {
			item.Path = c.root
		} else {
			item.Path = item.Recorded
		}
		c.addItem(item)
	}
}

// sealCommand returns the command that seals a recorded release, or "" if it needs no seal
// or was never valid. The command lists what depends on the key, and asks before it seals.
// "seal --all" would not do, since it also seals what a thief's other keys have signed.
func (c *catalogCheck) sealCommand(release *catalog.Result) string {
	if release == nil || !c.canBeSealed(release) {
		return ""
	}
	return command("keys", "revoke", c.entry.Argument(), "--reason", "compromised", "--seal", "--catalog", c.root)
}

// canBeSealed reports whether a release is undecided, and lacks only the leaked key's signature.
func (c *catalogCheck) canBeSealed(release *catalog.Result) bool {
	if c.catalog.History() == nil || release.Sealed > 0 || release.Withdrawn() {
		return false
	}
	return slices.Equal(release.MissingWithout(c.entry.ID), []trust.Need{{Role: c.entry.Role, Count: 1}})
}

// findDoubtful lists the seals and withdrawals that rest on the leaked key's word. Like a
// rotation, it leaves out those approved by a successor that the caller holds.
func (c *catalogCheck) findDoubtful(policy *trust.Policy) {
	history := c.catalog.History()
	if history == nil {
		return
	}
	ours := map[string]bool{}
	for k, ok := policy.Successor(c.entry.ID); ok && !ours[k.ID] && c.isHeld(k.Public); k, ok = policy.Successor(k.ID) {
		ours[k.ID] = true
	}
	for _, reliance := range history.RestingOn(c.entry.ID) {
		if ours[reliance.Through] {
			continue
		}
		if !reliance.Withdrawal {
			reliance.Command += " --catalog " + text.ShellWord(c.root)
			c.doubtfulRecords[reliance.Version] = true
		}
		c.report.Doubtful = append(c.report.Doubtful, Doubt{Reliance: reliance, Catalog: c.root})
	}
}
