package rotation

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/keybook"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

const maxChangelog = 64 << 20

func (r *Rotation) changelogName() string {
	entries, _ := os.ReadDir(r.Root) // if it cannot be read, writing will say so
	for _, name := range []string{"CHANGELOG.md", "CHANGELOG", "CHANGELOG.txt"} {
		if i := slices.IndexFunc(entries, func(e fs.DirEntry) bool { return strings.EqualFold(e.Name(), name) }); i >= 0 {
			return entries[i].Name()
		}
	}
	return keybook.ChangelogFile
}

// Changelog returns the path of the file that announces the rotation.
func (r *Rotation) Changelog() string { return filepath.Join(r.Root, r.changelogName()) }

func (r *Rotation) readChangelog() ([]byte, text.Encoding, error) {
	data, enc, err := text.ReadFile(r.Changelog(), maxChangelog)
	if errors.Is(err, fs.ErrNotExist) {
		return []byte(keybook.ChangelogTitle), enc, nil
	}
	return data, enc, err
}

// Announced reports whether the changelog names both keys. The entry is written
// after the re-signing, which it thereby closes: what the old key signs later is
// not carried over by another run.
func (r *Rotation) Announced() (bool, error) {
	data, _, err := r.readChangelog()
	return r.announcedIn(data), err
}

func (r *Rotation) announcedIn(data []byte) bool {
	return r.New.ID != "" && bytes.Contains(data, []byte(r.Old.ID)) && bytes.Contains(data, []byte(r.New.Fingerprint))
}

// Announce adds the rotation to the changelog, above its newest release.
func (r *Rotation) Announce(ctx context.Context) error {
	unlock, err := fsx.LockDir(ctx, r.Root)
	if err != nil {
		return err
	}
	defer unlock()
	data, enc, err := r.readChangelog()
	if err != nil || r.announcedIn(data) {
		return err
	}
	entry := keybook.Announcement(r.Now, r.Old, r.New, r.Reason)
	at := 0
	for line := range bytes.Lines(data) {
		if bytes.HasPrefix(line, []byte("## ")) && !bytes.Contains(bytes.ToLower(line), []byte("unreleased")) {
			break
		}
		at += len(line)
	}
	switch {
	case at < len(data):
		entry += "\n"
	case bytes.HasSuffix(data, []byte("\n")):
		entry = "\n" + entry
	case len(data) > 0:
		entry = "\n\n" + entry
	}
	entry = strings.ReplaceAll(entry, "\n", text.LineEnd(data))
	return fsx.WriteFile(r.Changelog(), enc.Encode(slices.Concat(data[:at], []byte(entry), data[at:])), 0o644)
}
