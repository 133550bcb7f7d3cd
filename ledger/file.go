package ledger

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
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
	return &fileStore{path: path, disk: fileDisk{
		write: (*os.File).Write, sync: (*os.File).Sync, truncate: (*os.File).Truncate,
		syncDir: fsx.SyncDir, create: fsx.CreateFile,
	}}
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

func (s *fileStore) Close() error { return nil }

func (s *fileStore) Scan(ctx context.Context, yield func(Record) error) error {
	if s.path == "" {
		return fileUnnamed()
	}
	f, end, err := s.snapshot(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	if end == nil {
		return s.scanStream(ctx, f, yield)
	}
	if err := ReadFrom(s.path, io.NewSectionReader(f, 0, end.whole)).Scan(ctx, yield); err != nil || end.whole == end.size {
		return err
	}
	return fault.New(fault.Malformed, "torn-line", "%w: its %d bytes are part of an append that never finished", ErrTorn, end.size-end.whole).
		At(s.path, fileLineAt(f, end.whole)).WithHint("the next append moves them to a file of their own")
}

// scanStream reads a file that no writer would touch. A pipe that an earlier Scan has
// emptied must not pass for an empty chain.
func (s *fileStore) scanStream(ctx context.Context, f *os.File, yield func(Record) error) error {
	info, err := f.Stat()
	if err != nil {
		return fsx.ReadError(s.path, err)
	}
	isPipe, wasDrained, empty := !info.Mode().IsRegular(), s.drained.Load(), true
	err = ReadFrom(s.path, f).Scan(ctx, func(r Record) error {
		empty = false
		s.drained.Store(isPipe)
		return yield(r)
	})
	if err == nil && empty && wasDrained {
		return fault.New(fault.Usage, "stream-used", "it is a pipe, which can be read only once").
			At(s.path, 0).WithHint("save the ledger as a file")
	}
	return err
}

func fileUnnamed() error {
	return fault.New(fault.Usage, "usage", "the ledger's path is empty")
}

// snapshot opens the file and finds its end while no append is half done. No
// writer changes a byte before that end, so the lock need not outlast the call.
// The end is nil for a file that no writer would touch.
func (s *fileStore) snapshot(ctx context.Context) (*os.File, *fileEnd, error) {
	s.mu.RLock()
	if s.building {
		defer s.mu.RUnlock()
		f, err := os.Open(s.path)
		if err != nil {
			return nil, nil, fsx.ReadError(s.path, err)
		}
		return fileWithEnd(f)
	}
	s.mu.RUnlock()
	locked, err := fsx.LockToRead(ctx, s.path)
	if err != nil {
		return nil, nil, err
	}
	defer locked.Unlock()
	return fileWithEnd(locked.File)
}

func fileWithEnd(f *os.File) (*os.File, *fileEnd, error) {
	info, err := f.Stat()
	if err == nil && !info.Mode().IsRegular() {
		return f, nil, nil
	}
	var end *fileEnd
	if err == nil {
		end, err = findFileEnd(f, info.Size())
	}
	if _, refused := errors.AsType[*fault.Error](err); err != nil && !refused {
		_ = f.Close()
		return nil, nil, fsx.ReadError(f.Name(), err)
	}
	return f, end, nil
}

func (s *fileStore) Extend(ctx context.Context, build func(last []byte) ([][]byte, error)) error {
	if s.path == "" {
		return fileUnnamed()
	}
	f, appendOnly, err := fsx.LockToAppend(ctx, s.path, 0o644)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	if f.Created {
		defer s.removeIfEmpty(f.File)
	}
	end, err := findFileEnd(f, f.Info.Size())
	if refusal, ok := errors.AsType[*fault.Error](err); ok {
		return refusal.At(s.path, 0)
	} else if err != nil {
		return fsx.ReadError(s.path, err)
	}
	notes := writerNotesOf(ctx)
	notes.markLost = !notes.mark.isIn(f)
	lines, err := s.build(build, end.last)
	if err != nil {
		return err
	}
	for i, line := range lines {
		if len(line) == 0 || len(line) > maxEntrySize || bytes.IndexByte(line, '\n') >= 0 {
			return fault.New(fault.Malformed, "bad-entry", "new entry %d is not one line of at most %d bytes", i+1, maxEntrySize).At(s.path, 0)
		}
	}
	notes.mark = end.markerAfter(lines)
	switch {
	case len(lines) == 0:
		// The caller now relies on the last entry, which a killed writer may not have synced.
		if err := s.disk.sync(f.File); err != nil {
			return fsx.WriteError(s.path, err)
		}
		return nil
	case !fileHasSize(f.File, end.size):
		// Signing takes time, and a log rotation takes no lock.
		return fault.New(fault.Signing, "chain-replaced", "another program changed the ledger during an append").
			At(s.path, 0).WithHint("keep the ledger out of log rotation, and verify it")
	case end.size == 0:
		// The name is made durable before any content, so later writers need not.
		err = s.disk.syncDir(filepath.Dir(s.target()))
	case end.whole < end.size && appendOnly:
		return fault.New(fault.Signing, "append-only", "%w, and cannot be set aside while the file is append-only", ErrTorn).
			At(s.path, 0).WithHint("lift the attribute for one append, and then restore it; as root: chattr -a %s", text.ShellPath(s.target()))
	case end.whole < end.size:
		err = s.moveTorn(ctx, f, end)
	}
	if err != nil {
		return err
	}
	return s.append(f.File, end, lines, appendOnly)
}

func fileHasSize(f *os.File, size int64) bool {
	info, err := f.Stat()
	return err == nil && info.Size() == size
}

// build lets Scan share this handle's lock while the caller builds its entries.
func (s *fileStore) build(build func([]byte) ([][]byte, error), last []byte) ([][]byte, error) {
	set := func(building bool) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.building = building
	}
	set(true)
	defer set(false)
	return build(last)
}

// target is the file's path with symbolic links followed.
func (s *fileStore) target() string {
	if path, err := filepath.EvalSymlinks(s.path); err == nil {
		return path
	}
	return s.path
}

func (s *fileStore) removeIfEmpty(f *os.File) {
	if info, err := f.Stat(); err == nil && info.Size() == 0 {
		_ = os.Remove(s.target())
	}
}

// moveTorn copies the torn bytes to a new file, durably, and only then cuts them off.
func (s *fileStore) moveTorn(ctx context.Context, f *fsx.LockedFile, end *fileEnd) error {
	torn := make([]byte, end.size-end.whole)
	if _, err := f.ReadAt(torn, end.whole); err != nil {
		return fsx.ReadError(s.path, err)
	}
	first := fmt.Sprintf("%s.torn-%d", s.path, end.whole)
	side := first
	for n := 2; ; n++ {
		err := s.disk.create(side, torn, f.Info.Mode().Perm())
		if err == nil {
			break
		} else if !errors.Is(err, fs.ErrExist) {
			return err
		}
		// A repair that was cut off left this copy. Writing it again makes it durable.
		if kept, err := fsx.ReadRegular(side, int64(len(torn))); err == nil && bytes.Equal(kept, torn) {
			if err := fsx.WriteFile(side, torn, f.Info.Mode().Perm()); err != nil {
				return err
			}
			break
		}
		side = fmt.Sprintf("%s-%d", first, n)
	}
	if err := s.cut(f.File, end.whole); err != nil {
		return fsx.WriteError(s.path, err)
	}
	notes := writerNotesOf(ctx)
	notes.warnings = append(notes.warnings, fault.New(fault.Malformed, "torn-line-moved", "%w: moved its %d bytes to %s", ErrTorn, len(torn), side).
		At(s.path, 0).WithHint("an append was cut off before it was acknowledged; keep that file if you audit such events"))
	return nil
}

func (s *fileStore) cut(f *os.File, size int64) error {
	if err := s.disk.truncate(f, size); err != nil {
		return err
	}
	return s.disk.sync(f)
}

func (s *fileStore) append(f *os.File, end *fileEnd, lines [][]byte, appendOnly bool) error {
	_, err := f.Seek(end.whole, io.SeekStart)
	if err == nil {
		err = s.write(f, end.unended, lines)
	}
	if err == nil {
		err = s.disk.sync(f)
	}
	if err == nil {
		return nil
	}
	if appendOnly && fileHasSize(f, end.whole) {
		return fsx.WriteError(s.path, err)
	}
	if undo := s.cut(f, end.whole); undo != nil {
		return fault.New(fault.Signing, "outcome-unknown", "the append failed (%w), and so did undoing it (%w)", err, undo).
			At(s.path, 0).WithHint("check the disk, and read the end of the ledger before you repeat the append")
	}
	return fsx.WriteError(s.path, err)
}

func (s *fileStore) write(f *os.File, endLine bool, lines [][]byte) error {
	size := 1
	for _, line := range lines {
		size += len(line) + 1
	}
	// A bufio.Writer keeps its first error for Flush.
	out := bufio.NewWriterSize(fileWriter(func(p []byte) (int, error) { return s.disk.write(f, p) }), min(size, 256<<10))
	if endLine {
		_ = out.WriteByte('\n')
	}
	for _, line := range lines {
		_, _ = out.Write(line)
		_ = out.WriteByte('\n')
	}
	return out.Flush()
}

type fileWriter func([]byte) (int, error)

func (w fileWriter) Write(p []byte) (int, error) { return w(p) }
