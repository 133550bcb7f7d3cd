package catalog

import (
	"cmp"
	"path/filepath"
	"slices"
	"time"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// This file holds a catalog to what its verifier knows: a pin, a memory and a kept history.

const updatePinHint = "fetch the current key history with: keyturn pins update"

// historyElsewhere returns the history's file if that is not the one in the root, or else "".
func historyElsewhere(root string, opts Options) string {
	if opts.History == "" && opts.Kept != "" && !exists(filepath.Join(root, keybook.HistoryFile)) {
		return opts.Kept
	}
	return opts.History
}

// OpenHistory is [Open] for a caller that needs only the key history, such as a server that
// follows service keys. It does not read ATOMS.yml, so damage there cannot hold a revocation
// back. Without a pin, it returns nil for a catalog that has no history.
//
// The history may have expired; see [trust.History.CheckFresh].
func OpenHistory(root string, opts Options) (*trust.History, error) {
	var book *keybook.Book
	var err error
	path := filepath.Join(root, keybook.HistoryFile)
	switch {
	case opts.Pin != nil:
		book, err = loadPinned(root, opts, keybook.LoadHistory)
	case opts.Kept != "":
		return nil, keptWithoutPin()
	case opts.History != "" || exists(path):
		book, err = keybook.LoadHistory(cmp.Or(opts.History, path))
	default:
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return book.History, nil
}

func keptWithoutPin() error { return fault.New(fault.Usage, "usage", "a kept history needs its pin") }

// loadPinned has load read a book with the history at a path, and checks that against the
// pin and the memory.
func loadPinned(root string, opts Options, load func(path string) (*keybook.Book, error)) (*keybook.Book, error) {
	path := cmp.Or(historyElsewhere(root, opts), filepath.Join(root, keybook.HistoryFile))
	book, err := load(path)
	if err == nil {
		err = checkPinned(book, path, opts)
	}
	if err == nil {
		return book, nil
	}
	e := fault.From(err, fault.Verification, "pin-memory")
	if e.Path == "" {
		e = e.At(path, e.Line)
	}
	if opts.Kept != "" && e.Path == opts.Kept {
		e = e.WithHint(updatePinHint)
	}
	return nil, e
}

// checkPinned checks a book whose history has been read from path.
func checkPinned(book *keybook.Book, path string, opts Options) error {
	if opts.Kept != "" && path != opts.Kept {
		firstAsRead := book.History.Pin()
		if err := book.CatchUp(opts.Kept); err != nil {
			return err
		}
		if opts.History != "" && book.History.Pin() != firstAsRead { // it was meant to be used
			return fault.New(fault.Verification, "pin-mismatch", "it is not the key history of that pin")
		}
	}
	if err := book.History.CheckPin(*opts.Pin, trust.Checkpoint{}); err != nil {
		return err
	}
	if opts.Memory == "" {
		return nil
	}
	return book.Remember(opts.Memory)
}

// mayBeOutOfDate reports whether a newer history than the kept one could explain a result.
func (c *Catalog) mayBeOutOfDate(r *Result) bool {
	return c.isKept && slices.ContainsFunc(r.Signatures, func(s Signature) bool { return s.Status == trust.UnknownKey })
}

// checkFresh refuses a history that has expired. isKept says that a named pin can refresh it.
func checkFresh(history *trust.History, now time.Time, isKept bool) error {
	err := history.CheckFresh(now)
	if err != nil && isKept {
		return fault.From(err, fault.Verification, "history-expired").WithHint(updatePinHint)
	}
	return err
}
