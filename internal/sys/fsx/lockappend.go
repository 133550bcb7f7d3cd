package fsx

import (
	"context"
	"errors"
	"io/fs"
	"os"
)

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
		locked, err = hold(ctx, f, true)
		if locked != nil || err != nil {
			return locked, true, err
		}
	}
}
