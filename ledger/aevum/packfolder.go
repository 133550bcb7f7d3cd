package aevum

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// A packFolder is a pack that is being written. It is drafted inside a scratch folder
// beside its destination. The scratch folder goes last, so one that is found later
// shows that a run was cut off, perhaps after it had moved its pack into place.
type packFolder struct {
	dir     string
	scratch string
	exists  bool // a run that was cut off may have made dir
}

func beginFolder(dir string) (*packFolder, error) {
	if dir == "" {
		return nil, fault.New(fault.Usage, "usage", "the pack's path is empty")
	}
	dir, err := fsx.Clean(dir)
	if err != nil {
		return nil, err
	}
	parent := filepath.Dir(dir)
	prefix := "." + filepath.Base(dir) + ".keyturn-partial-"
	leftovers := foldersWithPrefix(parent, prefix)
	_, err = os.Lstat(dir)
	f := &packFolder{dir: dir, exists: err == nil}
	if f.exists && len(leftovers) == 0 {
		return nil, f.existsError()
	}
	f.scratch, err = os.MkdirTemp(parent, prefix)
	if err != nil {
		return nil, fsx.WriteError(dir, err)
	}
	for _, name := range leftovers {
		// Moved whole, the folder of a run that is still alive fails that run, and
		// cannot become a pack with files missing. Another user's stays where it is.
		moved := filepath.Join(f.scratch, name)
		if os.Rename(filepath.Join(parent, name), moved) == nil {
			_ = os.RemoveAll(moved) // discard tries again
		}
	}
	if err := os.Mkdir(f.draft(), 0o700); err != nil {
		f.discard()
		return nil, fsx.WriteError(dir, err)
	}
	return f, nil
}

func foldersWithPrefix(parent, prefix string) []string {
	entries, _ := os.ReadDir(parent) // a folder can be writable and not readable
	var names []string
	for _, entry := range entries {
		if entry.IsDir() && strings.HasPrefix(entry.Name(), prefix) {
			names = append(names, entry.Name())
		}
	}
	return names
}

// draft is the folder to write the pack's files in.
func (f *packFolder) draft() string { return filepath.Join(f.scratch, "pack") }

func (f *packFolder) discard() { _ = os.RemoveAll(f.scratch) }

func (f *packFolder) existsError() error {
	return fault.New(fault.Usage, "exists", "it exists, and a pack is never overwritten").
		At(f.dir, 0).WithHint("name a new folder")
}

// publish moves the draft into place, unless the same pack is there already.
func (f *packFolder) publish() error {
	parent := filepath.Dir(f.dir)
	if f.exists {
		// VERIFY.txt holds the count of entries and the last digest.
		if !f.hasSame("VERIFY.txt") || !f.hasSame("trust.jwks") {
			return f.existsError()
		}
		return fsx.SyncDir(parent)
	}
	if err := os.Chmod(f.draft(), 0o755); err != nil {
		return fsx.WriteError(f.dir, err)
	}
	if err := fsx.Rename(f.draft(), f.dir); err != nil {
		return fsx.WriteError(f.dir, err)
	}
	if err := fsx.SyncDir(parent); err != nil {
		_ = os.Rename(f.dir, f.draft()) // so that the next run finds the name free
		return err
	}
	return nil
}

func (f *packFolder) hasSame(file string) bool {
	drafted, err := os.ReadFile(filepath.Join(f.draft(), file))
	if err != nil {
		return false
	}
	published, err := fsx.ReadRegular(filepath.Join(f.dir, file), int64(len(drafted)))
	return err == nil && bytes.Equal(drafted, published)
}
