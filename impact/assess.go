package impact

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/keyturn/keyturn/delegate/custodian"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/sniff"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// Assess searches the query's paths for what the key has signed.
//
// A file that cannot be examined is no error, and is listed in [Report.Unreadable]. If
// [Query.KeyRef] names no key or several, the error's code is "unknown-key" or
// "ambiguous-key". A report then comes with the error, to say which files could not be read;
// it lists no items, and clears nothing. With any other error the report is nil.
func Assess(ctx context.Context, q Query) (*Report, error) {
	if err := q.check(); err != nil {
		return nil, err
	}
	a := newAssessment(q)
	if err := a.findFiles(ctx); err != nil {
		return nil, err
	}
	a.openCatalogs()
	a.readKeyFiles()
	a.applyRememberedLists()
	a.findLedgers(ctx)
	a.collectKnownKeys(ctx)
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if err := a.identifyLeakedKey(); err != nil {
		a.collectGaps()
		return a.report, err
	}

	// The order of these steps is the order of the report's commands.
	if a.leaked != nil {
		a.checkCatalogs(ctx)
		a.checkArtifacts(ctx)
		a.checkDNSRecords() // its commands need the old key, which a ledger's may retire
		a.checkLedgers(ctx)
		a.checkLedgerHeads()
	}
	a.checkCustodians()
	if err := ctx.Err(); err != nil { // a step was cut short
		return nil, err
	}

	slices.SortStableFunc(a.report.Affected, func(x, y Item) int { return cmp.Compare(x.Path, y.Path) })
	a.addLimit(limitElsewhere)
	a.collectGaps()
	a.report.Complete = len(a.report.Gaps) == 0
	return a.report, nil
}

func (q Query) check() error {
	if len(q.Paths)+len(q.Ledgers)+len(q.Unopened) == 0 || slices.Contains(q.Paths, "") {
		return fault.New(fault.Usage, "usage", "a path to look under is empty").
			WithHint("write . for the current folder")
	}
	if slices.ContainsFunc(q.Held, func(k HeldKey) bool { return k.Public == nil }) {
		return fault.New(fault.Usage, "usage", "a held key has no public key")
	}
	if slices.ContainsFunc(q.Ledgers, func(l OpenedLedger) bool { return l.Address == "" || l.Source == nil }) {
		return fault.New(fault.Usage, "usage", "a ledger has no address, or no source")
	}
	if slices.Contains(q.Unopened, nil) {
		return fault.New(fault.Usage, "usage", "something unopened has no error")
	}
	return nil
}

// An assessment is a report that is being made.
type assessment struct {
	query  Query
	report *Report
	listed map[string]bool // the commands that the report has already

	// What lies under the paths, whichever key signed it.
	filesByKind  map[sniff.Kind][]string
	catalogFiles []string // each atom.toml, .ktsig, manifest and key history
	recordCopies []string // the files that lie in a signing record
	ledgers      []foundLedger
	catalogs     []*foundCatalog
	stores       []parsedFile[*trust.Store]
	recordFiles  []parsedFile[[]string]
	custodians   []parsedFile[*custodian.View]
	knownKeys    []knownKey

	// unsearchedRepos has the path of each git work tree that was met, by its resolved path.
	unsearchedRepos map[string]string

	// What the remembered revocation lists have changed.
	storesAsWritten  []parsedFile[*trust.Store] // the stores, before those lists were applied
	revokedHeld      map[key.Fingerprint]bool
	memoryUnreadable bool

	// leaked is nil for a delegated key, since a custodian stores only its fingerprint.
	leaked *key.PublicKey

	// heldLeaked is the caller's own copy of the leaked key, or zero if there is none.
	heldLeaked HeldKey
}

func newAssessment(q Query) *assessment {
	if q.Now.IsZero() {
		q.Now = time.Now()
	}
	if q.Progress == nil {
		q.Progress = func(string, int) func() { return func() {} }
	}
	return &assessment{
		query:       q,
		report:      &Report{Since: q.Since, Paths: q.Paths, Unreadable: slices.Clone(q.Unopened)},
		listed:      map[string]bool{},
		filesByKind: map[sniff.Kind][]string{},
	}
}

// isLeaked reports whether k is the leaked key, or shares a half with it.
func (a *assessment) isLeaked(k *key.PublicKey) bool {
	ed, ml := k.Halves()
	leakedEd, leakedML := a.leaked.Halves()
	return ed.Equal(leakedEd) || ml.Equal(leakedML)
}

func (a *assessment) isHeld(k *key.PublicKey) bool {
	return slices.ContainsFunc(a.query.Held, func(held HeldKey) bool { return held.Public.Equal(k) })
}

// addItem lists an item, and the commands that mend it.
func (a *assessment) addItem(item Item) {
	if since := a.query.Since; !since.IsZero() {
		item.AfterSince = item.SignedAt.IsZero() || !item.SignedAt.Before(since)
	}
	a.report.Affected = append(a.report.Affected, item)
	a.addCommands(item.Commands)
}

// addCommands lists those of the commands that are not listed yet.
func (a *assessment) addCommands(commands []string) {
	for _, line := range commands {
		if !a.listed[line] {
			a.listed[line] = true
			a.report.Commands = append(a.report.Commands, line)
		}
	}
}

func (a *assessment) addLifetime(lifetime Lifetime) {
	a.report.Lifetimes = append(a.report.Lifetimes, lifetime)
}

// addUnreadable lists a file that could not be examined. An error that names a path keeps it.
func (a *assessment) addUnreadable(path string, err error) {
	e := fault.From(err, fault.Malformed, "unreadable")
	a.report.Unreadable = append(a.report.Unreadable, e.At(cmp.Or(e.Path, path), e.Line))
}
