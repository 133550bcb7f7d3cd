package fsx

import (
	"context"
	"errors"
	"io/fs"
	"os"

	"github.com/keyturn/keyturn/fault"
)

// A LockedFile is an open file with an advisory lock, which keeps out other
// processes and goroutines alike and ends with the process.
type LockedFile struct {
	*os.File
	// Info describes the file as it was when the lock was taken.
	Info fs.FileInfo
	// Created reports that the file was missing when it was asked for.
	Created bool
}

// LockToRead opens a file and waits until no writer holds it, or until ctx ends.
// A pipe, or a file on a system without locks, is returned unlocked.
func LockToRead(ctx context.Context, path string) (*LockedFile, error) {
	for {
		f, err := os.Open(path)
		if err != nil {
			return nil, readError(path, err)
		}
		switch info, err := f.Stat(); {
		case err != nil:
			_ = f.Close()
			return nil, readError(path, err)
		case info.IsDir():
			_ = f.Close()
			return nil, notRegular(path, fs.ModeDir)
		case !info.Mode().IsRegular():
			return &LockedFile{File: f, Info: info}, nil
		}
		if locked, err := hold(ctx, f, false); locked != nil || err != nil {
			return locked, err
		}
	}
}

// LockToWrite opens a regular file to read and write, creating it if need be,
// and waits until nobody else holds it, or until ctx ends. The holder may remove
// the file: those who wait for it then start again.
func LockToWrite(ctx context.Context, path string, perm fs.FileMode) (*LockedFile, error) {
	for ctx.Err() == nil {
		info, err := os.Stat(path)
		if err == nil && !info.Mode().IsRegular() {
			return nil, notRegular(path, info.Mode())
		}
		created := errors.Is(err, fs.ErrNotExist)
		f, err := openRemovable(path, created, perm)
		if !created && errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err != nil {
			return nil, writeError(path, err)
		}
		locked, err := hold(ctx, f, true)
		if err != nil {
			return nil, err
		}
		if locked != nil {
			locked.Created = created
			return locked, nil
		}
	}
	return nil, lockError(path, ctx.Err())
}

// hold locks f, or else closes it. It returns neither a file nor an error if f
// lost its name meanwhile.
func hold(ctx context.Context, f *os.File, exclusive bool) (*LockedFile, error) {
	locked, path := &LockedFile{File: f}, f.Name()
	got, err := lockFile(f, exclusive, false)
	if !got && err == nil {
		// Waiting in the kernel, unlike polling, gets a turn beside a busy writer.
		result := make(chan error)
		go func() {
			_, err := lockFile(f, exclusive, true)
			select {
			case result <- err:
			case <-ctx.Done():
				_ = locked.Close()
			}
		}()
		select {
		case err = <-result:
		case <-ctx.Done():
			return nil, lockError(path, ctx.Err()).WithHint("another process holds the file: try again when it has finished")
		}
	}
	if err != nil && (exclusive || !lacksLocks(err)) {
		_ = f.Close()
		return nil, lockError(path, err)
	}
	if locked.Info, err = f.Stat(); err != nil {
		_ = locked.Close()
		return nil, readError(path, err)
	}
	named, err := os.Stat(path)
	if err == nil && os.SameFile(locked.Info, named) {
		return locked, nil
	}
	_ = locked.Close()
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, readError(path, err)
	}
	return nil, nil
}

// Unlock ends the lock and leaves the file open.
func (f *LockedFile) Unlock() { unlockFile(f.File) }

// Close ends the lock and closes the file.
func (f *LockedFile) Close() error {
	// A child between fork and exec shares the descriptor, so closing alone may not unlock.
	f.Unlock()
	return f.File.Close()
}

// ReadError describes a failed read of path as this package's own are.
func ReadError(path string, err error) error { return readError(path, err) }

// WriteError describes a failed write to path as this package's own are.
func WriteError(path string, err error) error { return writeError(path, err) }

func lockError(path string, err error) *fault.Error {
	return fault.New(fault.Signing, "lock-failed", "cannot lock the file: %w", cause(err)).At(path, 0)
}
