package keybook

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/cmdline"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/memory"
	"github.com/keyturn/keyturn/trust"
)

// A change that is made from an old copy of the history forks it, and verifiers
// who have seen either branch refuse the other. The checks here find out whether
// a later record is known.

// recorded is what a home remembers of the newest history that it has changed.
type recorded struct {
	trust.Checkpoint
	Compromised []string `json:"compromised,omitempty"` // the fingerprints of the keys revoked so
}

func recordedIn(home string, pin trust.Digest) memory.File[recorded] {
	return memory.File[recorded]{
		Path:    memoryPath(filepath.Join(home, "recorded"), pin),
		Format:  "keyturn-recorded-v1",
		Code:    "history-memory",
		Subject: "key history",
		MaxSize: 16 << 20,
		Sound:   func(r recorded) bool { return r.Version >= 1 },
	}
}

func memoryPath(dir string, pin trust.Digest) string {
	return filepath.Join(dir, strings.TrimPrefix(pin.String(), "sha256:")+".json")
}

// remember notes how far the history has come, in the home that [Book.CheckCurrent]
// was given. It keeps a note of a later record, or of another branch.
func (b *Book) remember() error {
	next := recorded{Checkpoint: b.History.Head()}
	if b.home == "" || next.Version == 1 {
		return nil
	}
	for _, k := range b.Policy().Keys() {
		if k.Reason == trust.Compromised {
			next.Compromised = append(next.Compromised, k.Fingerprint)
		}
	}
	return recordedIn(b.home, b.History.Pin()).Advance(func(seen recorded) (recorded, bool, error) {
		follows := seen.Version == 0 || b.History.Contains(seen.Checkpoint)
		return next, follows && seen.Checkpoint != next.Checkpoint, nil
	})
}

// CheckNotCompromised refuses a key that is in force in a history, which may be nil, and
// that the home has revoked as compromised in a record which that history lacks.
func CheckNotCompromised(history *trust.History, k trust.Key, home string) error {
	if history == nil {
		return nil
	}
	file := recordedIn(home, history.Pin())
	seen, _ := file.Recall() // a home that cannot be read knows of nothing
	if !slices.Contains(seen.Compromised, k.Fingerprint) {
		return nil
	}
	return fault.New(fault.Signing, string(trust.Revoked),
		"key %s was revoked as compromised, in a record that this copy of the key history lacks", k.ID).
		WithHint(staleHint, cmdline.Local().Remove(file.Path))
}

const staleHint = "fetch the current history; if that record was dropped before it was published, run: %s"

// CheckCurrent returns a warning if the history lacks a record that the home has
// written or verified. It is no refusal, since a record may rightly be dropped before
// it is published. The book then notes its own new records in that home.
func (b *Book) CheckCurrent(home string) *fault.Error {
	b.home = home
	return StaleHistory(b.Root, b.History, home)
}

// StaleHistory is the warning of [Book.CheckCurrent], for the history of the catalog
// at root, which may be nil.
func StaleHistory(root string, history *trust.History, home string) *fault.Error {
	if history == nil {
		return nil
	}
	written := recordedIn(home, history.Pin())
	seen, _ := written.Recall() // a home that cannot be read knows of nothing
	if warning := lacksRecord(root, history, seen.Checkpoint, written.Path); warning != nil {
		return warning
	}
	verified := PinMemory(filepath.Join(home, "pins"), history.Pin())
	checkpoint, _ := verified.Recall()
	return lacksRecord(root, history, checkpoint, verified.Path)
}

func lacksRecord(root string, history *trust.History, seen trust.Checkpoint, rememberedIn string) *fault.Error {
	if seen.Version == 0 || history.Contains(seen) {
		return nil
	}
	return fault.New(fault.Verification, "history-stale",
		"this copy of the key history lacks record %d, which you have seen before; "+
			"its keys may be revoked, and a change made here forks it", seen.Version).
		At(filepath.Join(root, HistoryFile), 0).WithHint(staleHint, cmdline.Local().Remove(rememberedIn))
}

// PinMemory is the file in dir that holds the newest record which was verified from a pin.
func PinMemory(dir string, pin trust.Digest) memory.File[trust.Checkpoint] {
	return memory.File[trust.Checkpoint]{
		Path:    memoryPath(dir, pin),
		Format:  "keyturn-pin-v1",
		Code:    "pin-memory",
		Subject: "key history",
		MaxSize: 64 << 10,
		Sound:   func(seen trust.Checkpoint) bool { return seen.Version >= 1 },
	}
}

// CheckNotSuperseded refuses a copy of the history, as in a folder of releases, that
// lies inside the same catalog at a later record.
func (b *Book) CheckNotSuperseded() error {
	dir, err := fsx.Abs(b.Root)
	if err != nil || b.History == nil {
		return err
	}
	for dir != filepath.Dir(dir) {
		dir = filepath.Dir(dir)
		path := filepath.Join(dir, HistoryFile)
		if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
			continue
		}
		outer := &Book{Root: dir}
		if outer.readHistory(path, true) != nil || outer.History.Pin() != b.History.Pin() {
			continue
		}
		if head := outer.History.Head(); !b.History.Contains(head) {
			return fault.New(fault.Usage, "history-stale",
				"this is an old copy of the key history: it lacks record %d of %s", head.Version, path).
				At(b.path(HistoryFile), 0).WithHint("run the command with: --catalog %s", text.ShellWord(dir))
		}
	}
	return nil
}
