package ledger

import (
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// OpenFile returns the chain in a JSON Lines file. It does no I/O: the first
// append creates the file, in a folder that must exist.
//
// Writers take turns through an advisory lock on the file. An append returns
// once it is on disk, and one that fails is undone. A writer that is killed may
// leave some entries of an append that it never acknowledged, and a torn last
// line. Scan reports that line with [ErrTorn]. The next append moves it to a new
// file named PATH.torn-OFFSET, with the warning "torn-line-moved".
//
// A file that the system lets only grow (chattr +a) takes appends too. There a failed
// append cannot be undone, and a torn line cannot be moved: appends then fail with
// the code "append-only" until the attribute is lifted for one of them.
//
// Scan reads the chain as it stood when the call began, and locks it only to
// find its end. It also reads a pipe, UTF-16 and an export array, none of which
// Extend changes: its code is then "not-appendable" or "not-regular".
func OpenFile(path string) Store {
	disk := fileDisk{
		write:    (*os.File).Write,
		sync:     (*os.File).Sync,
		truncate: (*os.File).Truncate,
		syncDir:  fsx.SyncDir,
		create:   fsx.CreateFile,
	}
	return &fileStore{path: path, disk: disk}
}

type fileStore struct {
	path string
	disk fileDisk

	drained atomic.Bool // the path is a pipe, and a Scan has taken entries from it

	mu       sync.RWMutex
	building bool // an Extend of this handle holds the lock and has changed nothing yet
}

// A fileDisk is the steps of an append, which tests make fail one by one.
type fileDisk struct {
	write    func(*os.File, []byte) (int, error)
	sync     func(*os.File) error
	truncate func(*os.File, int64) error
	syncDir  func(dir string) error
	create   func(path string, data []byte, perm fs.FileMode) error
}

// Name returns what errors call the file.
func (s *fileStore) Name() string { return s.path }

// Close does nothing, as the file is open only during a call.
func (s *fileStore) Close() error { return nil }

// target is the file's path with symbolic links followed.
func (s *fileStore) target() string {
	path, err := filepath.EvalSymlinks(s.path)
	if err != nil {
		return s.path
	}
	return path
}

func emptyPathError() error {
	return fault.New(fault.Usage, "usage", "the ledger's path is empty")
}
