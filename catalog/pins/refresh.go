package pins

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/trust"
)

// maxSource bounds a source, in bytes.
const maxSource = 4096

// A Fetcher returns the content at a URL. Nothing that it returns is trusted. With a nil
// Fetcher, only files can be sources.
type Fetcher func(ctx context.Context, url string) ([]byte, error)

// A Refresh is the result of [Store.Add] or [Store.Update].
type Refresh struct {
	Pin     Pin
	History *trust.History

	// Before is the version of the history at the pin's last refresh, or 0 for a new name.
	Before int

	// Changes say what has become of the keys and rules since then, and what was withdrawn.
	Changes []trust.Change
}

// Add fetches a history, checks that it has the record with that digest, and keeps it under
// a name. The source is a URL, the history's file or its folder. A name that is taken can
// get another digest or source, but not another history.
func (s Store) Add(ctx context.Context, name string, digest trust.Digest, source string, fetch Fetcher) (Refresh, error) {
	name, err := cleanName(name)
	if err != nil {
		return Refresh{}, err
	}
	source, err = cleanSource(source)
	if err != nil {
		return Refresh{}, err
	}
	existing, err := s.Get(name)
	if err != nil && fault.From(err, fault.Usage, "").Code != "unknown-pin" {
		return Refresh{}, err
	}
	p := Pin{Name: name, Digest: digest, First: existing.First, From: source, Reported: existing.Reported}
	return s.refresh(ctx, p, fetch)
}

// Update fetches a pin's history anew. It verifies that before it stores it. If it is older
// than what has been seen, or a fork, or anything else fails, what was kept stays.
func (s Store) Update(ctx context.Context, name string, fetch Fetcher) (Refresh, error) {
	p, err := s.Get(name)
	if err != nil {
		return Refresh{}, err
	}
	return s.refresh(ctx, p, fetch)
}

// refresh stores a pin, whose First is zero if its name is new.
func (s Store) refresh(ctx context.Context, p Pin, fetch Fetcher) (Refresh, error) {
	book, err := fetchHistory(ctx, p, fetch)
	if err != nil {
		return Refresh{}, err
	}
	if p.First != (trust.Digest{}) && p.First != book.History.Pin() {
		return Refresh{}, fault.New(fault.Usage, "pin-exists", "the name %s stands for another key history", p.Name).
			WithHint("choose another name, or first run: keyturn pins remove %s", p.Name)
	}
	if err := book.Keep(s.Dir); err != nil {
		return Refresh{}, atSource(err, p)
	}
	result := Refresh{History: book.History, Before: p.Reported}
	if p.Reported > 0 {
		earlier, err := book.HistoryAt(p.Reported)
		if err != nil {
			return Refresh{}, err
		}
		result.Changes = book.History.ChangesSince(earlier)
	}
	p.First = book.History.Pin()
	p.RefreshedAt = time.Now().UTC().Truncate(time.Second)
	p.Reported = book.History.Head().Version
	result.Pin = p
	if err := s.write(p); err != nil {
		return Refresh{}, err
	}
	return result, nil
}

// fetchHistory returns the source's history, if it is sound and has the pinned record.
func fetchHistory(ctx context.Context, p Pin, fetch Fetcher) (*keybook.Book, error) {
	var data []byte
	var err error
	switch {
	case !isURL(p.From):
		data, err = fsx.ReadFile(p.From, keybook.MaxHistory)
	case fetch == nil:
		err = fault.New(fault.Usage, "bad-source", "it is a URL, and no way to fetch it was given")
	default:
		data, err = fetch(ctx, p.From)
	}
	if err != nil {
		return nil, atSource(err, p)
	}
	book, err := keybook.OfHistory(p.From, data)
	if err != nil {
		return nil, fault.From(err, fault.Verification, "history-malformed").
			WithHint("nothing was stored; check that this is the raw %s, and try again", keybook.HistoryFile)
	}
	if err := book.History.CheckPin(p.Digest, trust.Checkpoint{}); err != nil {
		return nil, atSource(err, p)
	}
	return book, nil
}

func atSource(err error, p Pin) error {
	e := fault.From(err, fault.Network, "fetch-failed")
	switch e.Code {
	case "not-found":
		e = e.WithHint("give the path of the history, or its URL with https:// in front")
	case "history-rollback":
		e = e.WithHint("the source is behind what you have seen, which stays; try again later, or ask its publisher")
	case "history-forked":
		e = e.WithHint("a key may be stolen, so ask the publisher which history is theirs; if it is this one, "+
			"run keyturn pins remove %s --forget, and add the pin again with their latest digest", p.Name)
	}
	if e.Path != "" {
		return e
	}
	return e.At(p.From, 0)
}

func isURL(source string) bool { return strings.Contains(source, "://") }

// cleanSource returns a source that means the same in any folder, and can be read again.
func cleanSource(source string) (string, error) {
	bad := func(problem string) error {
		return fault.New(fault.Usage, "bad-source", "the history cannot be refreshed from there: %s", problem).
			WithHint("give the https URL or the path of the publisher's %s", keybook.HistoryFile)
	}
	source = strings.TrimPrefix(strings.TrimSpace(source), "file://")
	_, rest, _ := strings.Cut(source, "://")
	host, _, _ := strings.Cut(rest, "/")
	switch {
	case source == "" || len(source) > maxSource:
		return "", bad("the source is empty or too long")
	case strings.Contains(host, "@"):
		return "", bad("the URL holds a user name or a password, which would be stored and shown")
	case isURL(source):
		return source, nil
	case source == "-" || fsx.IsStream(source) || fsx.IsDescriptor(source):
		return "", bad("a pipe cannot be read again")
	}
	if info, err := os.Stat(source); err == nil && info.IsDir() {
		source = filepath.Join(source, keybook.HistoryFile)
	}
	return fsx.Abs(source)
}
