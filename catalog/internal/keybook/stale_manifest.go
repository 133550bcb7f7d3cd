package keybook

import (
	"bytes"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/trust"
)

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
	return fault.New(fault.Usage, "manifest-stale",
		"it is as it was at record %d of %d, so approving it would undo what came later",
		version, b.History.Head().Version).
		At(b.Manifest.path, 0).WithHint("if it is an old copy, fetch the %s that goes with the history", ManifestFile)
}

// AllowEarlierManifest is for a book whose history was read from outside its root. An old
// release ships the manifest and the history of its day. If the root's history is an
// earlier state of the book's, the manifest need only agree with that. It grants nothing
// either way, since the keys and rules are the history's.
func (b *Book) AllowEarlierManifest() {
	if b.Unrecorded() == nil {
		return
	}
	own, err := LoadHistory(b.path(HistoryFile))
	if err == nil && b.History.Contains(own.History.Head()) {
		b.manifestHistory = own.History
	}
}

// manifestVersion returns the latest record after which the state was the manifest's, or 0.
func (b *Book) manifestVersion() (version int) {
	lines := b.historyLines()
	start := max(0, len(lines)-maxLookBack)
	history := new(trust.History)
	if start > 0 {
		var err error
		history, err = trust.ParseHistory(bytes.Join(lines[:start], nil))
		if err != nil {
			return 0
		}
	}
	for _, line := range lines[start:] {
		record, err := trust.ParseRecord(line)
		if err != nil {
			return 0
		}
		history, err = history.Extend(record)
		if err != nil {
			return 0
		}
		if policy := history.Policy(); len(trust.Diff(policy, b.Manifest.policyBeside(policy))) == 0 {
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
