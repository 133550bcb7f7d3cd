package fsx

import (
	"context"
	"errors"
	"io/fs"
	"os"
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
			return nil, ReadError(path, err)
		}
		info, err := f.Stat()
		if err != nil {
			_ = f.Close()
			return nil, ReadError(path, err)
		}
		if info.IsDir() {
			_ = f.Close()
			return nil, notRegular(path, fs.ModeDir)
		}
		if !info.Mode().IsRegular() {
			return &LockedFile{File: f, Info: info}, nil
		}
		locked, err := lockOrClose(ctx, f, sharedLock)
		if errors.Is(err, errReplaced) {
			continue
		}
		return locked, err
	}
}

// LockToWrite opens a regular file to read and write, creating it if need be,
// and waits until nobody else holds it, or until ctx ends. The holder may remove
// the file with [RemoveLocked]: those who wait for it then start again.
func LockToWrite(ctx context.Context, path string, perm fs.FileMode) (*LockedFile, error) {
	for ctx.Err() == nil {
		info, err := os.Stat(path)
		if err == nil && !info.Mode().IsRegular() {
			return nil, notRegular(path, info.Mode())
		}
		missing := errors.Is(err, fs.ErrNotExist)
		f, err := openRemovable(path, missing, perm)
		if !missing && errors.Is(err, fs.ErrNotExist) {
			continue // it was removed just now
		}
		if err != nil {
			return nil, WriteError(path, err)
		}
		locked, err := lockOrClose(ctx, f, exclusiveLock)
		if errors.Is(err, errReplaced) {
			continue
		}
		if err != nil {
			return nil, err
		}
		locked.Created = missing
		return locked, nil
	}
	return nil, lockError(path, ctx.Err())
}

// LockToAppend is [LockToWrite] that also opens a file which the system lets only
// grow, as chattr +a does. It then reports appendOnly: every write goes to the
// file's end, and the file cannot be truncated.
func LockToAppend(ctx context.Context, path string, perm fs.FileMode) (locked *LockedFile, appendOnly bool, err error) {
	for {
		locked, err = LockToWrite(ctx, path, perm)
		if !errors.Is(err, fs.ErrPermission) {
			return locked, false, err
		}
		f, openErr := os.OpenFile(path, os.O_RDWR|os.O_APPEND, 0)
		if openErr != nil {
			return nil, false, err
		}
		locked, err = lockOrClose(ctx, f, exclusiveLock)
		if errors.Is(err, errReplaced) {
			continue
		}
		return locked, true, err
	}
}

// RemoveLocked removes a file that the caller holds through [LockToWrite]. Its name is free at
// once, although others may have it open.
func RemoveLocked(path string) error { return removeOpenFile(path) }

// A lockKind says whether others may hold a file's lock at the same time.
type lockKind int

const (
	sharedLock lockKind = iota
	exclusiveLock
)

// errReplaced means that a file was removed or replaced while its lock was awaited, so
// that its path must be opened again.
var errReplaced = errors.New("the file was replaced")

// lockOrClose locks f, and closes it if that fails.
func lockOrClose(ctx context.Context, f *os.File, kind lockKind) (*LockedFile, error) {
	locked := &LockedFile{File: f}
	path := f.Name()
	got, err := tryLockFile(f, kind)
	if !got && err == nil {
		// Waiting in the kernel, unlike polling, gets a turn beside a busy writer.
		select {
		case err = <-locked.waitInBackground(ctx, kind):
		case <-ctx.Done():
			return nil, lockError(path, ctx.Err()).
				WithHint("another process holds the file: try again when it has finished")
		}
	}
	mayReadUnlocked := kind == sharedLock && lacksLocks(err)
	if err != nil && !mayReadUnlocked {
		_ = f.Close()
		return nil, lockError(path, err)
	}
	if err := locked.statAndCheckName(); err != nil {
		_ = locked.Close()
		return nil, err
	}
	return locked, nil
}

// waitInBackground waits for the lock, and sends the outcome. The wait cannot be
// interrupted, so if ctx ends first, the file is closed once the wait is over.
func (f *LockedFile) waitInBackground(ctx context.Context, kind lockKind) <-chan error {
	result := make(chan error)
	go func() {
		err := waitLockFile(f.File, kind)
		select {
		case result <- err:
		case <-ctx.Done():
			_ = f.Close()
		}
	}()
	return result
}

// statAndCheckName fills in Info. It returns errReplaced if the file's path no longer
// leads to it.
func (f *LockedFile) statAndCheckName() error {
	path := f.Name()
	opened, err := f.Stat()
	if err != nil {
		return ReadError(path, err)
	}
	named, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return errReplaced
	}
	if err != nil {
		return ReadError(path, err)
	}
	if !os.SameFile(opened, named) {
		return errReplaced
	}
	f.Info = opened
	return nil
}

// Unlock ends the lock and leaves the file open.
func (f *LockedFile) Unlock() { unlockFile(f.File) }

// Close ends the lock and closes the file.
func (f *LockedFile) Close() error {
	// A child between fork and exec shares the descriptor, so closing alone may not unlock.
	f.Unlock()
	return f.File.Close()
}
