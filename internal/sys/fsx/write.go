package fsx

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/keyturn/keyturn/fault"
)

// WriteFile replaces or creates a file atomically and durably. An existing file
// keeps its mode; a new one gets perm less the umask. Only a regular file is
// replaced, never a symbolic link. A failure leaves the old content and no
// temporary file, unless the error says that the file was written.
func WriteFile(path string, data []byte, perm fs.FileMode) error {
	return WriteFileVia(filepath.Dir(path), path, data, perm)
}

// WriteFileVia is [WriteFile] with the temporary file in tmpDir, which must be
// on the same file system. Even a crash leaves nothing new beside path.
func WriteFileVia(tmpDir, path string, data []byte, perm fs.FileMode) error {
	return system().replace(tmpDir, path, data, perm)
}

// CreateFile is [WriteFile] for a file that must not exist yet. If anything has
// its name, the error matches [fs.ErrExist].
func CreateFile(path string, data []byte, perm fs.FileMode) error {
	return system().create(path, data, perm)
}

// Rename is [os.Rename], except that on Windows it waits a little for a file that is in use.
func Rename(from, to string) error { return rename(from, to) }

// SyncDir makes the changes to a folder's entries durable, on systems that can.
func SyncDir(dir string) error {
	if err := syncDir(dir); err != nil {
		return WriteError(dir, err)
	}
	return nil
}

// A disk holds the steps of a write, so that tests can make them fail one by one.
type disk struct {
	write    func(*os.File, []byte) (int, error)
	sync     func(*os.File) error
	close    func(*os.File) error
	rename   func(from, to string) error
	link     func(from, to string) error
	syncDir  func(string) error
	patience time.Duration // how long to wait for another creator's guard file
}

// system returns the real disk.
func system() disk {
	return disk{
		write:    (*os.File).Write,
		sync:     (*os.File).Sync,
		close:    (*os.File).Close,
		rename:   rename,
		link:     os.Link,
		syncDir:  syncDir,
		patience: 5 * time.Second,
	}
}

func (d disk) replace(tmpDir, path string, data []byte, perm fs.FileMode) error {
	if path == "" {
		return EmptyPath()
	}
	old, err := os.Lstat(path)
	exists := err == nil
	switch {
	case exists && !old.Mode().IsRegular():
		return WriteError(path, fmt.Errorf("it is %s, and only a regular file is replaced", describe(old.Mode())))
	case exists:
		perm = old.Mode().Perm()
	case !errors.Is(err, fs.ErrNotExist):
		return WriteError(path, err)
	}
	tmp, release, err := d.stage(tmpDir, data, perm, exists)
	if err != nil {
		return WriteError(path, err)
	}
	defer release()
	if err := d.rename(tmp, path); err != nil {
		_ = os.Remove(tmp)
		return WriteError(path, err)
	}
	return d.syncParent(path)
}

func (d disk) create(path string, data []byte, perm fs.FileMode) error {
	if path == "" {
		return EmptyPath()
	}
	if err := checkAbsent(path); err != nil {
		RemoveLeftovers(filepath.Dir(path)) // a run that was killed may have come this far
		return WriteError(path, err)
	}
	tmp, release, err := d.stage(filepath.Dir(path), data, perm, false)
	if err != nil {
		return WriteError(path, err)
	}
	defer release()
	err = d.link(tmp, path)
	if err != nil && !errors.Is(err, fs.ErrExist) {
		err = d.renameIfAbsent(tmp, path)
	}
	_ = os.Remove(tmp)
	if err != nil {
		return WriteError(path, err)
	}
	return d.syncParent(path)
}

// renameIfAbsent stands in for a hard link on file systems that have none.
// Creators take turns through a guard file, as a caller may hold [LockDir].
func (d disk) renameIfAbsent(tmp, path string) error {
	ctx, cancel := context.WithTimeout(context.Background(), d.patience)
	defer cancel()
	guardPath := filepath.Join(filepath.Dir(path), guardName)
	guard, err := LockToWrite(ctx, guardPath, 0o600)
	if err != nil {
		return err
	}
	defer guard.Close()
	defer func() { _ = RemoveLocked(guardPath) }() // one that stays is taken over
	if err := checkAbsent(path); err != nil {
		return err
	}
	return d.rename(tmp, path)
}

// checkAbsent returns [fs.ErrExist] if anything has the name, even a broken link.
func checkAbsent(path string) error {
	_, err := os.Lstat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	return fs.ErrExist
}

// stage writes a synced temporary file, which is safe from [RemoveLeftovers] until
// release is called. With exact, the umask does not apply.
func (d disk) stage(dir string, data []byte, perm fs.FileMode, exact bool) (tmp string, release func(), err error) {
	RemoveLeftovers(dir)
	f, release, err := createTemporary(dir, perm)
	if err != nil {
		return "", nil, err
	}
	discard := func() {
		_ = os.Remove(f.Name())
		release()
	}
	if err := d.fill(f, data, perm, exact); err != nil {
		_ = d.close(f)
		discard()
		return "", nil, err
	}
	if err := d.close(f); err != nil {
		discard()
		return "", nil, err
	}
	return f.Name(), release, nil
}

// fill gives a new file its mode and content, and syncs it.
func (d disk) fill(f *os.File, data []byte, perm fs.FileMode, exact bool) error {
	if exact {
		if err := setMode(f, perm); err != nil {
			return err
		}
	}
	if _, err := d.write(f, data); err != nil {
		return err
	}
	return d.sync(f)
}

// setMode avoids a needless chmod, which file systems without modes refuse.
func setMode(f *os.File, perm fs.FileMode) error {
	info, err := f.Stat()
	if err != nil {
		return err
	}
	if info.Mode().Perm() == perm {
		return nil
	}
	return f.Chmod(perm)
}

// syncParent makes the name of a file that was just written durable.
func (d disk) syncParent(path string) error {
	if err := d.syncDir(filepath.Dir(path)); err != nil {
		const message = "the file was written, but may not survive a power cut: %w"
		return fault.New(fault.Signing, "write-failed", message, cause(err)).At(path, 0)
	}
	return nil
}
