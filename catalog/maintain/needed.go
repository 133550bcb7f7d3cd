package maintain

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// knownFolder is in the home. It has one file for each catalog, which holds its path.
const knownFolder = "catalogs"

// RememberCatalog notes in a home that its keys are used for the catalog at root, so that
// [CheckKeyUnneeded] will look there.
func RememberCatalog(home, root string) error {
	abs, err := fsx.Abs(root)
	if err != nil {
		return err
	}
	note := knownNote(home, abs)
	if _, err := os.Lstat(note); err == nil {
		return nil
	}
	if err := os.MkdirAll(filepath.Dir(note), 0o700); err != nil {
		return fsx.WriteError(filepath.Dir(note), err)
	}
	return fsx.WriteFile(note, []byte(abs+"\n"), 0o600)
}

func knownNote(home, absRoot string) string {
	digest := sha256.Sum256([]byte(absRoot))
	return filepath.Join(home, knownFolder, fmt.Sprintf("%x.path", digest[:12]))
}

// A NeedCheck says how far [CheckKeyUnneeded] could look.
type NeedCheck struct {
	Checked []string // the folders of the catalogs that do not need the key
	Gone    []string // the folders that the home remembers, and that hold no catalog now
	Ledgers []string // the ledgers for which the key was registered
}

// CheckKeyUnneeded refuses, with the code "key-needed", a key that a catalog has not revoked or
// that a pending change names. That includes service keys, and the halves of a pair. It looks at
// the catalogs in roots and at those that the home remembers; one that cannot be read is an error.
// Each copy of a catalog counts, since one that is further on may be a trial that is never published.
func CheckKeyUnneeded(home string, public *key.PublicKey, roots ...string) (NeedCheck, error) {
	roots, err := withKnownRoots(home, roots)
	if err != nil {
		return NeedCheck{}, err
	}
	var check NeedCheck
	var books []*keybook.Book
	for _, root := range roots {
		if !keybook.IsRoot(root) {
			check.Gone = append(check.Gone, root)
			continue
		}
		book, err := keybook.Load(root, "")
		if err != nil {
			return check, fault.New(fault.Usage, "key-needed", "cannot tell whether the catalog needs the key: %w", err).
				At(root, 0).WithHint("mend that catalog, or move its folder away if it is no longer in use")
		}
		books = append(books, book)
	}
	for _, book := range books {
		if err := check.add(book, public); err != nil {
			return check, hintAtLaterCopy(err, book, books)
		}
	}
	return check, nil
}

// hintAtLaterCopy has a refusal advise an update, if another of the books goes on from this one.
func hintAtLaterCopy(refusal error, book *keybook.Book, books []*keybook.Book) error {
	for _, other := range books {
		if isLater(other.History, book.History) {
			return fault.From(refusal, fault.Usage, "key-needed").
				WithHint("the copy in %s is further on; if that is the one you publish, "+
					"bring this copy up to date or move its folder away", other.Root)
		}
	}
	return refusal
}

// withKnownRoots returns the absolute paths of roots and of the catalogs that the home remembers.
func withKnownRoots(home string, roots []string) ([]string, error) {
	var all []string
	for _, root := range roots {
		abs, err := fsx.Abs(root)
		if err != nil {
			return nil, err
		}
		all = append(all, abs)
	}
	folder := filepath.Join(home, knownFolder)
	notes, err := os.ReadDir(folder)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fsx.ReadError(folder, err)
	}
	for _, note := range notes {
		if filepath.Ext(note.Name()) != ".path" || strings.HasPrefix(note.Name(), ".") {
			continue
		}
		data, _, err := text.ReadFile(filepath.Join(folder, note.Name()), 64<<10)
		if err != nil {
			return nil, err
		}
		all = append(all, strings.TrimRight(string(data), "\r\n"))
	}
	slices.Sort(all)
	return slices.Compact(all), nil
}

// isLater reports whether a goes on from b. Either may be nil.
func isLater(a, b *trust.History) bool {
	return a != nil && b != nil && a.Head().Version > b.Head().Version && a.Contains(b.Head())
}

// add checks one catalog.
func (c *NeedCheck) add(book *keybook.Book, public *key.PublicKey) error {
	isLive := func(k trust.Key) bool { return !k.Revoked && sharesKey(k, public) }
	keys := book.Policy().Keys()
	var services []trust.ServiceKey
	if book.History != nil {
		services = book.History.ServiceKeys()
	}
	for _, service := range services {
		keys = append(keys, service.Key)
		for _, use := range service.Uses {
			if ledger, ok := use.Ledger(); ok && sharesKey(service.Key, public) {
				c.Ledgers = append(c.Ledgers, ledger)
			}
		}
	}
	if i := slices.IndexFunc(keys, isLive); i >= 0 {
		return fault.New(fault.Usage, "key-needed",
			"the catalog %s has not revoked the key %s", book.Policy().Name(), keys[i].ID).At(book.Root, 0).
			WithHint("replace it first, with: keyturn keys rotate %s --catalog %s; or give it up with keyturn keys revoke",
				keys[i].Argument(), text.ShellPath(book.Root))
	}

	pending, err := book.Pending()
	if err != nil {
		return err
	}
	if pending != nil {
		proposed := pending.After.Keys()
		for _, service := range pending.ServiceKeys {
			proposed = append(proposed, service.Key)
		}
		if slices.ContainsFunc(proposed, isLive) {
			return fault.New(fault.Usage, "key-needed", "a pending change would register the key %s", public.ID()).
				At(filepath.Join(book.Root, PendingFile), 0).WithHint("if that change is not wanted, delete the file first")
		}
	}
	c.Checked = append(c.Checked, book.Root)
	return nil
}

// sharesKey reports whether a catalog's key is public, or one of its halves.
func sharesKey(k trust.Key, public *key.PublicKey) bool {
	ed, ml := public.Halves()
	return slices.ContainsFunc([]*key.PublicKey{public, ed, ml}, func(part *key.PublicKey) bool {
		return part != nil && part.Fingerprint().String() == k.Fingerprint
	})
}
