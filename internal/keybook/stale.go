package keybook

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/memory"
	"github.com/keyturn/keyturn/trust"
)

// A change that is made from an old copy of the history forks it, and verifiers
// who have seen either branch refuse the other. The checks here find out whether
// a later record is known.

// recordedIn is the file that holds the newest record which a home has written.
func (b *Book) recordedIn(home string) memory.File[trust.Checkpoint] {
	return PinMemory(filepath.Join(home, "recorded"), b.History.Pin())
}

// remember notes how far the history has come, in the home that [Book.CheckCurrent]
// was given. It keeps a note of a later record, or of another branch.
func (b *Book) remember() error {
	head := b.History.Head()
	if b.home == "" || head.Version == 1 {
		return nil
	}
	return b.recordedIn(b.home).Advance(func(seen trust.Checkpoint) (trust.Checkpoint, bool, error) {
		follows := seen.Version == 0 || b.History.Contains(seen)
		return head, follows && seen != head, nil
	})
}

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
	for _, folder := range []string{"recorded", "pins"} {
		file := PinMemory(filepath.Join(home, folder), history.Pin())
		seen, _ := file.Recall() // a home that cannot be read knows of nothing
		if seen.Version == 0 || history.Contains(seen) {
			continue
		}
		return fault.New(fault.Verification, "history-stale",
			"this copy of the key history lacks record %d, which you have seen before; its keys may be revoked, and a change made here forks it",
			seen.Version).At(filepath.Join(root, HistoryFile), 0).
			WithHint("fetch the current history; if that record was dropped before it was published, run: rm %s", text.ShellPath(file.Path))
	}
	return nil
}

// PinMemory is the file in dir that holds the newest record which was verified from a pin.
func PinMemory(dir string, pin trust.Digest) memory.File[trust.Checkpoint] {
	return memory.File[trust.Checkpoint]{
		Path:    filepath.Join(dir, strings.TrimPrefix(pin.String(), "sha256:")+".json"),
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
			return fault.New(fault.Usage, "history-stale", "this is an old copy of the key history: it lacks record %d of %s", head.Version, path).
				At(b.path(HistoryFile), 0).WithHint("run the command with: --catalog %s", text.ShellWord(dir))
		}
	}
	return nil
}

// maxLookBack is how many earlier states of the history a manifest is compared with.
const maxLookBack = 32

// StaleManifest returns a warning if the manifest differs from the history only by
// being as it was at an earlier record. That may be a wish to go back, or an old file.
func (b *Book) StaleManifest() *fault.Error {
	if b.Unrecorded() == nil {
		return nil
	}
	version := b.manifestVersion()
	if version == 0 {
		return nil
	}
	return fault.New(fault.Usage, "manifest-stale", "it is as it was at record %d of %d, so approving it would undo what came later",
		version, b.History.Head().Version).
		At(b.Manifest.path, 0).WithHint("if it is an old copy, fetch the %s that goes with the history", ManifestFile)
}

// manifestVersion returns the latest record after which the state was the manifest's, or 0.
func (b *Book) manifestVersion() (version int) {
	lines := b.historyLines()
	start := max(0, len(lines)-maxLookBack)
	history := new(trust.History)
	if start > 0 {
		var err error
		if history, err = trust.ParseHistory(bytes.Join(lines[:start], nil)); err != nil {
			return 0
		}
	}
	for _, line := range lines[start:] {
		record, err := trust.ParseRecord(line)
		if err != nil {
			return 0
		}
		if history, err = history.Extend(record); err != nil {
			return 0
		}
		if len(trust.Diff(history.Policy(), b.Manifest.policy)) == 0 {
			version = history.Head().Version
		}
	}
	return version
}

// historyLines returns the line of each record.
func (b *Book) historyLines() (lines [][]byte) {
	data, _, _ := text.Decode(b.historyData) // it was decoded when it was read
	for line := range bytes.Lines(data) {
		if len(bytes.TrimSpace(line)) > 0 {
			lines = append(lines, line)
		}
	}
	return lines
}
