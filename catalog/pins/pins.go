// Package pins keeps a verifier's pins by name, each with the newest key history seen and
// the place to refresh it from. A download then needs only its signature file.
//
// The package links no network client. To refresh over HTTPS, pass
// [github.com/keyturn/keyturn/catalog/pins/fetch.History].
package pins

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/format"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/trust"
)

const (
	fileFormat = "keyturn-named-pin-v1"
	filePrefix = "named-"
	fileSuffix = ".json"
	maxFile    = 64 << 10

	// staleAfter is how long a pin can go without a refresh before a verifier is told.
	staleAfter = 30 * 24 * time.Hour
)

// A Store is the pins in one folder. That is also the [catalog.Options.Memory] of all pins,
// with a name or without.
type Store struct {
	Dir string
}

// A Pin is a digest that a verifier keeps by name.
type Pin struct {
	Name   string       `json:"name"`
	Digest trust.Digest `json:"pin"`   // of any record
	First  trust.Digest `json:"first"` // of the first record, which names the history

	From        string    `json:"from"` // a URL or an absolute path
	RefreshedAt time.Time `json:"refreshed_at"`

	// Reported is the history's version at that refresh. A verification may have brought a
	// later one since, whose changes the next refresh is still to tell.
	Reported int `json:"reported"`
}

type storedPin struct {
	Format string `json:"format"`
	Pin
}

// Warning returns a warning if the pin was last refreshed long before now, and otherwise nil.
func (p Pin) Warning(now time.Time) *fault.Error {
	if now.Sub(p.RefreshedAt) < staleAfter {
		return nil
	}
	return fault.New(fault.Verification, "pin-stale",
		"the key history of the pin %s was last refreshed on %s, and may lack a revocation or a withdrawal",
		p.Name, p.RefreshedAt.UTC().Format(time.DateOnly)).
		WithHint("run: keyturn pins update %s", p.Name)
}

func looksLikeDigest(name string) bool {
	isLongHex := len(name) >= 16 && strings.Trim(name, "0123456789abcdef") == ""
	return isLongHex || strings.HasPrefix(name, "sha256") || strings.HasPrefix(name, "sha-256")
}

func isPlainName(name string) bool {
	const allowed = "abcdefghijklmnopqrstuvwxyz0123456789_-"
	return name != "" && len(name) <= 64 && name[0] != '-' && strings.Trim(name, allowed) == ""
}

// cleanName returns a name as it is stored. Letter case makes no difference.
func cleanName(name string) (string, error) {
	clean := strings.ToLower(strings.TrimSpace(name))
	problem := ""
	switch {
	case looksLikeDigest(clean):
		problem = "it looks like a digest"
	case strings.ContainsAny(clean, `./\`):
		problem = "it looks like a path"
	case !isPlainName(clean):
		problem = "a name is 1 to 64 letters, digits, hyphens and underscores"
	default:
		return clean, nil
	}
	return "", fault.New(fault.Usage, "bad-pin-name", "%.200q cannot name a pin: %s", name, problem).
		WithHint("use a short word, such as acme")
}

func (s Store) path(name string) string { return filepath.Join(s.Dir, filePrefix+name+fileSuffix) }

// Get returns the pin with a name. If there is none, the error code is "unknown-pin".
func (s Store) Get(name string) (Pin, error) {
	name, err := cleanName(name)
	if err != nil {
		return Pin{}, err
	}
	path := s.path(name)
	data, _, err := text.ReadFile(path, maxFile)
	if errors.Is(err, fs.ErrNotExist) {
		return Pin{}, fault.New(fault.Usage, "unknown-pin", "there is no pin named %s", name).
			WithHint("see yours with: keyturn pins list; add it with: keyturn pins add %s DIGEST --from URL", name)
	}
	if err != nil {
		return Pin{}, err
	}
	var stored storedPin
	parseErr := json.Unmarshal(data, &stored, json.RejectUnknownMembers(true))
	if err := format.Newer(stored.Format, fileFormat); err != nil {
		return Pin{}, err.At(path, 0)
	}
	isWhole := stored.Name == name && stored.Digest != trust.Digest{} && stored.First != trust.Digest{} && stored.From != ""
	if parseErr != nil || stored.Format != fileFormat || !isWhole {
		return Pin{}, fault.New(fault.Usage, "damaged-pin", "the pin %s is damaged", name).At(path, 0).
			WithHint("run keyturn pins remove %s, and add it again", name)
	}
	return stored.Pin, nil
}

// List returns the pins in the order of their names. The error names those that cannot be
// read, and comes with the others.
func (s Store) List() ([]Pin, error) {
	entries, err := os.ReadDir(s.Dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fsx.ReadError(s.Dir, err)
	}
	var pins []Pin
	var errs []error
	for _, entry := range entries {
		name, hasPrefix := strings.CutPrefix(entry.Name(), filePrefix)
		name, hasSuffix := strings.CutSuffix(name, fileSuffix)
		if !hasPrefix || !hasSuffix {
			continue
		}
		if p, err := s.Get(name); err != nil {
			errs = append(errs, err)
		} else {
			pins = append(pins, p)
		}
	}
	return pins, errors.Join(errs...)
}

// Options returns how to open a catalog under the pin.
func (s Store) Options(p Pin) catalog.Options {
	return catalog.Options{Pin: &p.Digest, Memory: s.Dir, Kept: keybook.KeptHistory(s.Dir, p.First)}
}

// History returns the pin's kept history, verified. It may have expired.
func (s Store) History(p Pin) (*trust.History, error) {
	path := keybook.KeptHistory(s.Dir, p.First)
	book, err := keybook.LoadHistory(path)
	if err == nil {
		err = book.History.CheckPin(p.Digest, trust.Checkpoint{})
	}
	if err != nil {
		e := fault.From(err, fault.Verification, "history-malformed")
		return nil, e.At(path, e.Line).WithHint("fetch it again with: keyturn pins update %s", p.Name)
	}
	return book.History, nil
}

// Remove forgets a name, and its kept history unless another name needs that. The memory of
// the newest record stays, so that an older history is still refused.
func (s Store) Remove(name string) error {
	removed, err := s.Get(name)
	if err != nil && fault.From(err, fault.Usage, "").Code != "damaged-pin" {
		return err
	}
	name, _ = cleanName(name) // Get has accepted it
	if err := os.Remove(s.path(name)); err != nil {
		return fsx.WriteError(s.path(name), err)
	}
	others, err := s.List()
	if err == nil && !slices.ContainsFunc(others, func(p Pin) bool { return p.First == removed.First }) {
		_ = os.Remove(keybook.KeptHistory(s.Dir, removed.First)) // one that stays only takes up room
	}
	return nil
}

// Forget is [Store.Remove], but also drops the memory of the history, for all its pins. That
// is the way out after a thief's fork has been taken up. It lets an old history in again.
func (s Store) Forget(name string) error {
	p, err := s.Get(name)
	if err != nil {
		return err
	}
	if err := keybook.Forget(s.Dir, p.First); err != nil {
		return err
	}
	return s.Remove(name)
}

func (s Store) write(p Pin) error {
	data, err := json.Marshal(storedPin{Format: fileFormat, Pin: p})
	if err != nil {
		return fault.New(fault.Usage, "bad-source", "the pin cannot be stored: %w", err)
	}
	return fsx.WriteFile(s.path(p.Name), append(data, '\n'), 0o600)
}
