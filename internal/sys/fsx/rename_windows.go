package fsx

import (
	"errors"
	"os"
	"time"

	"golang.org/x/sys/windows"
)

// rename waits a little for a file that is open elsewhere. Windows replaces no such file, and a
// verifier, a virus scanner or a search indexer may have it open for a moment.
func rename(from, to string) error {
	const (
		patience = 3 * time.Second
		pause    = 20 * time.Millisecond
	)
	deadline := time.Now().Add(patience)
	for {
		err := os.Rename(from, to)
		if !mayBeInUse(err) || time.Now().After(deadline) {
			return err
		}
		time.Sleep(pause)
	}
}

// mayBeInUse reports whether an error is one that Windows gives for a file that is open elsewhere.
func mayBeInUse(err error) bool {
	return errors.Is(err, windows.ERROR_SHARING_VIOLATION) || errors.Is(err, windows.ERROR_ACCESS_DENIED)
}
