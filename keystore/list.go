package keystore

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
)

// ErrNotFound is matched by the error of [Store.Find] when there is no such key.
var ErrNotFound = errors.New("no such key")

// List returns the keys, oldest first. If a record cannot be read, it returns
// the other keys together with the error for the first such record.
func (s *Store) List() ([]Entry, error) {
	if err := s.checkHome(); err != nil {
		return nil, err
	}
	files, err := os.ReadDir(s.dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fault.From(err, fault.Signing, "unreadable").
			WithHint("your keys are kept there; set KEYTURN_HOME to a folder that you can read")
	}
	var entries []Entry
	var firstErr error
	for _, f := range files {
		name := f.Name()
		if strings.HasPrefix(name, ".") || filepath.Ext(name) != recordExt {
			continue
		}
		e, err := readRecord(filepath.Join(s.dir, name))
		if err != nil {
			if firstErr == nil && !s.isCopy(name) {
				firstErr = err
			}
			continue
		}
		entries = append(entries, s.withBackendDetails(e))
	}
	slices.SortStableFunc(entries, func(a, b Entry) int { return a.CreatedAt.Compare(b.CreatedAt) })
	return entries, firstErr
}

// isCopy reports whether a file only repeats a record that is in its right place,
// as "release copy.json" and the conflict files of synchronised folders do.
func (s *Store) isCopy(name string) bool {
	data, _, err := text.ReadFile(filepath.Join(s.dir, name), maxRecordSize)
	if err != nil {
		return false
	}
	var r record
	if err := json.Unmarshal(data, &r); err != nil {
		return false
	}
	if strings.ContainsAny(r.Name, `/\`) {
		return false
	}
	original, err := readRecord(s.recordPath(r.Name))
	if err != nil {
		return false
	}
	return original.Public.Fingerprint() == r.Fingerprint
}

// Find returns the key with a name, id or fingerprint, in any case. If there is
// none, the error has the code "unknown-key" and matches [ErrNotFound], unless
// a record is unreadable: that may be the key, so its error is returned.
func (s *Store) Find(ref string) (Entry, error) {
	ref = strings.TrimSpace(ref)
	entries, listErr := s.List()
	found := matching(entries, ref)
	switch {
	case len(found) == 1:
		return found[0], nil
	case len(found) > 1:
		return Entry{}, fault.New(fault.Usage, "ambiguous-key",
			"%.80q fits both %s and %s", ref, found[0].Name, found[1].Name).
			At(s.dir, 0).
			WithHint("give the key's name")
	case listErr != nil:
		return Entry{}, listErr
	}
	return Entry{}, fault.New(fault.Signing, "unknown-key", "%w: %.80q", ErrNotFound, ref).
		At(s.dir, 0).
		WithHint("keyturn keys list shows the keys in this home")
}

// matching returns the entries that have ref as their fingerprint, name or id.
func matching(entries []Entry, ref string) []Entry {
	fingerprint, err := key.ParseFingerprint(ref)
	isFingerprint := err == nil
	var found []Entry
	for _, e := range entries {
		byFingerprint := isFingerprint && e.Public.Fingerprint() == fingerprint
		if byFingerprint || strings.EqualFold(e.Name, ref) || strings.EqualFold(e.Public.ID(), ref) {
			found = append(found, e)
		}
	}
	return found
}
