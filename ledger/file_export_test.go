package ledger

import (
	"context"
	"io/fs"
	"os"
	"time"

	"github.com/keyturn/keyturn/key"
)

// MaxWrittenSize is the limit on an entry.
const MaxWrittenSize = maxEntrySize

// OpenWatchedFile is OpenFile with a hook before each step of an append: "write",
// "sync", "truncate", "sync-dir" or "create". The hook's error fails the step, and
// a write then stores half of its bytes.
func OpenWatchedFile(path string, hook func(step string) error) Store {
	s := OpenFile(path).(*fileStore)
	disk := s.disk
	after := func(step string, do func() error) error {
		if err := hook(step); err != nil {
			return err
		}
		return do()
	}
	s.disk = fileDisk{
		write: func(f *os.File, p []byte) (int, error) {
			if err := hook("write"); err != nil {
				n, _ := f.Write(p[:len(p)/2])
				return n, err
			}
			return disk.write(f, p)
		},
		sync: func(f *os.File) error { return after("sync", func() error { return disk.sync(f) }) },
		truncate: func(f *os.File, size int64) error {
			return after("truncate", func() error { return disk.truncate(f, size) })
		},
		syncDir: func(dir string) error { return after("sync-dir", func() error { return disk.syncDir(dir) }) },
		create: func(path string, data []byte, perm fs.FileMode) error {
			return after("create", func() error { return disk.create(path, data, perm) })
		},
	}
	return s
}

// OpenUnsyncedFile is OpenFile for tests that make thousands of appends.
func OpenUnsyncedFile(path string) Store {
	s := OpenFile(path).(*fileStore)
	s.disk.sync = func(*os.File) error { return nil }
	s.disk.create = func(string, []byte, fs.FileMode) error { return nil }
	return s
}

// WriteAs makes the line that a Writer would for an event after prior, which may
// be nil, with the given event id, label and clock. It also returns the signed
// bytes. It asks no permission, so it can play a thief or another program.
func WriteAs(signer key.Signer, prior *Entry, event Event, id, label string, now time.Time) (line, signed []byte, err error) {
	k, err := newWriterKey(signer)
	if err != nil {
		return nil, nil, err
	}
	entries := make([]Entry, 1)
	if err := event.draft(&entries[0], now); err != nil {
		return nil, nil, err
	}
	entries[0].EventID = id
	tip := writerTip{entry: prior}
	if prior != nil {
		if tip.digest, err = prior.Digest(); err != nil {
			return nil, nil, err
		}
	}
	lines, _, err := k.linkAndSign(context.Background(), &tip, label, entries, now)
	if err != nil {
		return nil, nil, err
	}
	signed, err = entries[0].appendSigned(nil)
	return lines[0], signed, err
}
