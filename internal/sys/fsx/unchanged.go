package fsx

import "os"

// IsUnchanged reports whether two results of [os.Stat] show one file with the same size and
// time. Nil stands for a missing file.
func IsUnchanged(before, now os.FileInfo) bool {
	if before == nil || now == nil {
		return before == nil && now == nil
	}
	return os.SameFile(before, now) && before.Size() == now.Size() && before.ModTime().Equal(now.ModTime())
}
