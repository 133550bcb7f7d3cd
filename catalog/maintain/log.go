package maintain

import (
	"slices"
	"time"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// A Log is a key history, record by record.
type Log struct {
	Catalog string     `json:"catalog"`
	Records []LogEntry `json:"records"`
	Pending *LogEntry  `json:"pending,omitzero"` // it grants nothing, and anyone may have written it

	// Warnings say that the history has expired, or what is amiss with the pending change.
	Warnings []*fault.Error `json:"-"`
}

// A LogEntry says what one record changes, and who has signed it.
type LogEntry struct {
	*trust.Review           // its After is nil, unless it is pending
	Time          time.Time `json:"time"` // when it was proposed, by the proposer's word

	// Approvers are the ids of the signers that counted toward the key-history rule before the
	// record, or for the first record, after it. The others signed to prove that they hold
	// their key, or to meet the rule after it.
	Approvers []string `json:"approvers"`

	// Added are the entries of the keys that the record adds, apart from service keys.
	Added []trust.Key `json:"added"`
}

// ReadLog verifies the source's history, and describes each record. It needs no manifest and
// no key. Without a pin, it also describes the change that is pending in the source's catalog.
func ReadLog(source *catalog.HistorySource) (Log, error) {
	history, err := source.Load()
	if err != nil {
		return Log{}, err
	}
	if history == nil {
		return Log{}, fault.New(fault.Usage, "no-history", "the catalog has no key history yet").
			At(source.Root, 0).WithHint("start it with: keyturn init")
	}
	book, err := reopen(source, history)
	if err != nil {
		return Log{}, err
	}
	log := Log{Catalog: history.Policy().Name(), Warnings: fault.All(history.CheckFresh(now()))}
	var before *trust.Policy
	err = book.Replay(func(record *trust.Record, review *trust.Review) {
		log.Records = append(log.Records, newLogEntry(record, *review, before))
		before = review.After
	})
	if err != nil || source.Options.Pin != nil || source.Options.History != "" {
		return log, err
	}
	book.Root = source.Root
	pending, err := book.Pending()
	log.Warnings = append(log.Warnings, fault.All(err)...)
	if pending != nil {
		entry := newLogEntry(pending.Record(), *pending.Review, before)
		entry.Review = pending.Review
		log.Pending = &entry
		log.Warnings = append(log.Warnings, book.HolderWarnings(pending)...)
	}
	return log, nil
}

// reopen returns the book of whichever of the source's files holds exactly that history.
func reopen(source *catalog.HistorySource, history *trust.History) (*keybook.Book, error) {
	for _, path := range source.Files() {
		book, err := keybook.LoadHistory(path)
		if err == nil && book.History.Head() == history.Head() {
			return book, nil
		}
	}
	return nil, fault.New(fault.Usage, "history-changed", "the key history changed while it was read").
		At(source.Path(), 0).WithHint("run the command again, on a file and not a pipe")
}

// newLogEntry takes the state before the record, which is nil for the first.
func newLogEntry(record *trust.Record, review trust.Review, before *trust.Policy) LogEntry {
	if before == nil {
		before = review.After
	}
	entry := LogEntry{Review: &review, Time: record.Time()}
	for _, change := range review.Changes {
		if k, ok := review.After.Key(change.Subject); ok && change.Kind == trust.KeyAdded {
			entry.Added = append(entry.Added, k)
		}
	}
	review.After = nil // so that a long log does not keep every state
	for _, k := range before.Approvers() {
		if slices.Contains(review.Signed, k.ID) {
			entry.Approvers = append(entry.Approvers, k.ID)
		}
	}
	return entry
}
