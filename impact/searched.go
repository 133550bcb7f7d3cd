package impact

import (
	"cmp"
	"slices"

	"github.com/keyturn/keyturn/fault"
)

// Searched says where a report comes from. It says nothing of any other place.
type Searched struct {
	Paths          []SearchedPath       `json:"paths"`
	SigningRecords []SearchedRecord     `json:"signing_records"`
	Repositories   []SearchedRepository `json:"repositories"`
	Databases      []SearchedDatabase   `json:"databases"`

	// Remembered are the lists from [Query.RevocationMemory] that were applied.
	Remembered []RememberedList `json:"remembered_lists"`

	// Limits say what even a complete search cannot see, in words that may change.
	Limits []string `json:"limits"`
}

// A SearchedPath is one of [Query.Paths].
type SearchedPath struct {
	Path  string `json:"path"`
	Files int    `json:"files"` // not counting those that an earlier path led to
}

// A SearchedRecord is a catalog's signing record. It is searched whole, even if the query
// names only a part of the catalog.
type SearchedRecord struct {
	Catalog  string `json:"catalog"` // the catalog's folder
	Path     string `json:"path"`
	Releases int    `json:"releases"` // whichever key signed them
}

// A SearchedRepository is the git repository that a catalog lies in.
type SearchedRepository struct {
	Catalog string `json:"catalog"`
	Path    string `json:"path"`   // the top of its work tree
	Signed  int    `json:"signed"` // how many commits and tags any key of the catalog has signed
}

// A SearchedDatabase is one of [Query.Ledgers].
type SearchedDatabase struct {
	Address string `json:"address"`
	Entries int64  `json:"entries"`
}

// A RememberedList is what this machine remembers of one key's revocation lists.
type RememberedList struct {
	Memory string `json:"memory"` // the folder that it is kept in

	// Signer is the id of the key that signed the lists, and Store the trust store that they
	// were applied to. Both are empty if all remembered lists were applied to [Query.Held].
	Signer string `json:"signer,omitzero"`
	Store  string `json:"store,omitzero"`
}

const (
	limitElsewhere  = "Whatever a thief has signed and published elsewhere cannot be seen from here."
	limitUnrecorded = "A signing record lacks the releases that were signed before it existed, with --no-record, " +
		"or in a CI job that committed nothing."
)

// addGap lists a place that was not searched, for another reason than being unreadable.
func (a *assessment) addGap(gap *fault.Error) {
	a.report.Gaps = append(a.report.Gaps, gap)
}

func (a *assessment) addLimit(limit string) {
	if !slices.Contains(a.report.Searched.Limits, limit) {
		a.report.Searched.Limits = append(a.report.Searched.Limits, limit)
	}
}

// collectGaps puts the unreadable files among the gaps, and both lists in the order of paths.
func (a *assessment) collectGaps() {
	byPath := func(x, y *fault.Error) int { return cmp.Compare(x.Path, y.Path) }
	a.report.Gaps = append(a.report.Gaps, a.report.Unreadable...)
	slices.SortStableFunc(a.report.Unreadable, byPath)
	slices.SortStableFunc(a.report.Gaps, byPath)
}
