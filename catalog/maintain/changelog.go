package maintain

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

const maxChangelog = 64 << 20

// changelogName returns the name of the catalog's changelog, in whatever letter case it
// has, or the name for a new one.
func changelogName(root string) string {
	entries, _ := os.ReadDir(root) // if it cannot be read, writing will say so
	for _, name := range []string{keybook.ChangelogFile, "CHANGELOG", "CHANGELOG.txt"} {
		for _, entry := range entries {
			if strings.EqualFold(entry.Name(), name) {
				return entry.Name()
			}
		}
	}
	return keybook.ChangelogFile
}

func changelogPath(root string) string { return filepath.Join(root, changelogName(root)) }

func readChangelog(path string) ([]byte, text.Encoding, error) {
	data, encoding, err := text.ReadFile(path, maxChangelog)
	if errors.Is(err, fs.ErrNotExist) {
		return []byte(keybook.ChangelogTitle), encoding, nil
	}
	return data, encoding, err
}

// readAnnouncement finds out whether an earlier call has finished the rotation. The
// changelog's entry is written after the re-signing, which it thereby closes: what the
// old key signs later is not carried over by another call.
func (r *rotator) readAnnouncement() error {
	changelog, _, err := readChangelog(r.Changelog)
	if err != nil {
		return err
	}
	if r.Stage == KeyReplaced && r.isAnnouncedIn(changelog) {
		r.Stage = Announced
		r.Repeat = r.Record == nil
	}
	return nil
}

func (r *rotator) isAnnouncedIn(changelog []byte) bool {
	return bytes.Contains(changelog, []byte(r.Old.ID)) && bytes.Contains(changelog, []byte(r.New.Fingerprint))
}

// announce adds the rotation to the changelog.
func (r *rotator) announce(ctx context.Context) error {
	unlock, err := fsx.LockDir(ctx, r.holder.Root)
	if err != nil {
		return err
	}
	defer unlock()
	changelog, encoding, err := readChangelog(r.Changelog)
	if err != nil {
		return err
	}
	if !r.isAnnouncedIn(changelog) {
		changelog = withEntry(changelog, keybook.Announcement(r.started, r.Old, r.New, r.Reason))
		if err := fsx.WriteFile(r.Changelog, encoding.Encode(changelog), 0o644); err != nil {
			return err
		}
	}
	r.Stage = Announced
	return nil
}

// withEntry returns the changelog with an entry above its newest release.
func withEntry(changelog []byte, entry string) []byte {
	at := 0
	for line := range bytes.Lines(changelog) {
		if bytes.HasPrefix(line, []byte("## ")) && !bytes.Contains(bytes.ToLower(line), []byte("unreleased")) {
			break
		}
		at += len(line)
	}
	switch { // a blank line sets the entry apart
	case at < len(changelog):
		entry += "\n"
	case bytes.HasSuffix(changelog, []byte("\n")):
		entry = "\n" + entry
	case len(changelog) > 0:
		entry = "\n\n" + entry
	}
	entry = strings.ReplaceAll(entry, "\n", text.LineEnd(changelog))
	return slices.Concat(changelog[:at], []byte(entry), changelog[at:])
}
