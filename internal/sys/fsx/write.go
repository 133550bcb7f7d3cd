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

// SyncDir makes the changes to a folder's entries durable, on systems that can.
func SyncDir(dir string) error {
	if err := syncDir(dir); err != nil {
		return writeError(dir, err)
	}
	return nil
}

// A disk is the steps of a write, which tests make fail one by one.
type disk struct {
	write        func(*os.File, []byte) (int, error)
	sync, close  func(*os.File) error
	rename, link func(from, to string) error
	syncDir      func(string) error
	patience     time.Duration // how long to wait for another creator's guard
}

func system() disk {
	return disk{(*os.File).Write, (*os.File).Sync, (*os.File).Close, os.Rename, os.Link, syncDir, 5 * time.Second}
}

func (d disk) replace(tmpDir, path string, data []byte, perm fs.FileMode) error {
	if path == "" {
		return EmptyPath()
	}
	old, err := os.Lstat(path)
	exists := err == nil
	switch {
	case exists && !old.Mode().IsRegular():
		return writeError(path, fmt.Errorf("it is %s, and only a regular file is replaced", describe(old.Mode())))
	case exists:
		perm = old.Mode().Perm()
	case !errors.Is(err, fs.ErrNotExist):
		return writeError(path, err)
	}
	tmp, release, err := d.stage(tmpDir, data, perm, exists)
	if err != nil {
		return writeError(path, err)
	}
	defer release()
	if err := d.rename(tmp, path); err != nil {
		_ = os.Remove(tmp)
		return writeError(path, err)
	}
	return d.settle(path)
}

func (d disk) create(path string, data []byte, perm fs.FileMode) error {
	if path == "" {
		return EmptyPath()
	}
	if err := absent(path); err != nil {
		RemoveLeftovers(filepath.Dir(path)) // a run that was killed may have come this far
		return writeError(path, err)
	}
	tmp, release, err := d.stage(filepath.Dir(path), data, perm, false)
	if err != nil {
		return writeError(path, err)
	}
	defer release()
	if err = d.link(tmp, path); err != nil && !errors.Is(err, fs.ErrExist) {
		err = d.renameIfAbsent(tmp, path)
	}
	_ = os.Remove(tmp)
	if err != nil {
		return writeError(path, err)
	}
	return d.settle(path)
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
	defer os.Remove(guardPath)
	if err := absent(path); err != nil {
		return err
	}
	return d.rename(tmp, path)
}

func absent(path string) error {
	_, err := os.Lstat(path)
	switch {
	case err == nil:
		return fs.ErrExist
	case errors.Is(err, fs.ErrNotExist):
		return nil
	}
	return err
}

// stage writes a synced temporary file, which is safe from [RemoveLeftovers] until
// release is called. With exact, the umask does not apply.
func (d disk) stage(dir string, data []byte, perm fs.FileMode, exact bool) (tmp string, release func(), err error) {
	RemoveLeftovers(dir)
	f, release, err := createTemporary(dir, perm)
	if err != nil {
		return "", nil, err
	}
	if exact {
		err = setMode(f, perm)
	}
	if err == nil {
		_, err = d.write(f, data)
	}
	if err == nil {
		err = d.sync(f)
	}
	if closeErr := d.close(f); err == nil {
		err = closeErr
	}
	if err != nil {
		_ = os.Remove(f.Name())
		release()
		return "", nil, err
	}
	return f.Name(), release, nil
}

// setMode avoids a needless chmod, which file systems without modes refuse.
func setMode(f *os.File, perm fs.FileMode) error {
	info, err := f.Stat()
	if err != nil || info.Mode().Perm() == perm {
		return err
	}
	return f.Chmod(perm)
}

func (d disk) settle(path string) error {
	if err := d.syncDir(filepath.Dir(path)); err != nil {
		return fault.New(fault.Signing, "write-failed", "the file was written, but may not survive a power cut: %w", cause(err)).At(path, 0)
	}
	return nil
}

func writeError(path string, err error) error {
	if path == "" {
		return EmptyPath()
	}
	if err = cause(err); diskFull(err) {
		return fault.New(fault.Signing, "write-failed", "cannot write: the disk is full, or a quota is reached: %w", err).
			At(path, 0).WithHint("free some space and run the command again")
	}
	return fault.New(fault.Signing, "write-failed", "cannot write: %w", err).At(path, 0)
}
