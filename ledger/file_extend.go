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

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// Extend implements [Store].
func (s *fileStore) Extend(ctx context.Context, build func(last []byte) ([][]byte, error)) error {
	if s.path == "" {
		return emptyPathError()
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
	}
	if err != nil {
		return fsx.ReadError(s.path, err)
	}

	notes := writerNotesOf(ctx)
	notes.markLost = !notes.mark.isIn(f)
	lines, err := s.callBuild(build, end.last)
	if err != nil {
		return err
	}
	if err := s.checkLines(lines); err != nil {
		return err
	}
	notes.mark = end.markerAfter(lines)
	if len(lines) == 0 {
		// The caller now relies on the last entry, which a killed writer may not have synced.
		if err := s.disk.sync(f.File); err != nil {
			return fsx.WriteError(s.path, err)
		}
		return nil
	}
	if err := s.prepareAppend(f, end, appendOnly, notes); err != nil {
		return err
	}
	return s.appendOrUndo(f.File, end, lines, appendOnly)
}

// callBuild lets Scan share this handle's lock while the caller builds its entries.
func (s *fileStore) callBuild(build func([]byte) ([][]byte, error), last []byte) ([][]byte, error) {
	s.setBuilding(true)
	defer s.setBuilding(false)
	return build(last)
}

func (s *fileStore) setBuilding(building bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.building = building
}

func (s *fileStore) checkLines(lines [][]byte) error {
	for i, line := range lines {
		if len(line) == 0 || len(line) > maxEntrySize || bytes.IndexByte(line, '\n') >= 0 {
			return fault.New(fault.Malformed, "bad-entry",
				"new entry %d is not one line of at most %d bytes", i+1, maxEntrySize).At(s.path, 0)
		}
	}
	return nil
}

// prepareAppend makes sure that the file is as it was found, that its name is durable,
// and that it ends with a whole line.
func (s *fileStore) prepareAppend(f *fsx.LockedFile, end *fileEnd, appendOnly bool, notes *writerNotes) error {
	// Signing takes time, and a log rotation takes no lock.
	if !hasSize(f.File, end.size) {
		return fault.New(fault.Signing, "chain-replaced", "another program changed the ledger during an append").
			At(s.path, 0).WithHint("keep the ledger out of log rotation, and verify it")
	}
	if end.size == 0 {
		// The name is made durable before any content, so later writers need not.
		return s.disk.syncDir(filepath.Dir(s.target()))
	}
	if !end.isTorn() {
		return nil
	}
	if appendOnly {
		return fault.New(fault.Signing, "append-only",
			"%w, and cannot be set aside while the file is append-only", ErrTorn).
			At(s.path, 0).
			WithHint("%s", appendOnlyHint(text.LocalShell(), s.target()))
	}
	return s.moveTornLine(f, end, notes)
}

func appendOnlyHint(shell text.Shell, path string) string {
	if shell == text.Windows {
		return "grant the permission to write the file's data for one append, and then take it back"
	}
	return "lift the attribute for one append, and then restore it; as root: chattr -a " + text.ShellPath(path)
}

func hasSize(f *os.File, size int64) bool {
	info, err := f.Stat()
	return err == nil && info.Size() == size
}

func (s *fileStore) removeIfEmpty(f *os.File) {
	if hasSize(f, 0) {
		_ = fsx.RemoveLocked(s.target()) // an empty file that stays is an empty chain
	}
}

// moveTornLine copies the torn bytes to a new file, durably, and only then cuts them off.
func (s *fileStore) moveTornLine(f *fsx.LockedFile, end *fileEnd, notes *writerNotes) error {
	torn := make([]byte, end.size-end.whole)
	if _, err := f.ReadAt(torn, end.whole); err != nil {
		return fsx.ReadError(s.path, err)
	}
	savedAs, err := s.saveTornLine(torn, end.whole, f.Info.Mode().Perm())
	if err != nil {
		return err
	}
	if err := s.truncateAndSync(f.File, end.whole); err != nil {
		return fsx.WriteError(s.path, err)
	}
	warning := fault.New(fault.Malformed, "torn-line-moved", "%w: moved its %d bytes to %s", ErrTorn, len(torn), savedAs).
		At(s.path, 0).WithHint("an append was cut off before it was acknowledged; keep that file if you audit such events")
	notes.warnings = append(notes.warnings, warning)
	return nil
}

// saveTornLine writes torn to a file beside the ledger that holds nothing else, and returns its path.
func (s *fileStore) saveTornLine(torn []byte, offset int64, perm fs.FileMode) (string, error) {
	firstChoice := fmt.Sprintf("%s.torn-%d", s.path, offset)
	path := firstChoice
	for n := 2; ; n++ {
		err := s.disk.create(path, torn, perm)
		if !errors.Is(err, fs.ErrExist) {
			return path, err
		}
		if holdsExactly(path, torn) {
			// A repair that was cut off left this copy. Writing it again makes it durable.
			return path, fsx.WriteFile(path, torn, perm)
		}
		path = fmt.Sprintf("%s-%d", firstChoice, n)
	}
}

func holdsExactly(path string, data []byte) bool {
	held, err := fsx.ReadRegular(path, int64(len(data)))
	return err == nil && bytes.Equal(held, data)
}

func (s *fileStore) truncateAndSync(f *os.File, size int64) error {
	if err := s.disk.truncate(f, size); err != nil {
		return err
	}
	return s.disk.sync(f)
}

// appendOrUndo adds the lines durably, or else cuts off whatever of them was written.
func (s *fileStore) appendOrUndo(f *os.File, end *fileEnd, lines [][]byte, appendOnly bool) error {
	err := s.writeAndSync(f, end, lines)
	if err == nil {
		return nil
	}
	if appendOnly && hasSize(f, end.whole) {
		return fsx.WriteError(s.path, err) // nothing was written, so nothing needs undoing
	}
	if undoErr := s.truncateAndSync(f, end.whole); undoErr != nil {
		return fault.New(fault.Signing, "outcome-unknown",
			"the append failed (%w), and so did undoing it (%w)", err, undoErr).
			At(s.path, 0).WithHint("check the disk, and read the end of the ledger before you repeat the append")
	}
	return fsx.WriteError(s.path, err)
}

func (s *fileStore) writeAndSync(f *os.File, end *fileEnd, lines [][]byte) error {
	if _, err := f.Seek(end.whole, io.SeekStart); err != nil {
		return err
	}
	size := 1
	for _, line := range lines {
		size += len(line) + 1
	}
	// A bufio.Writer keeps its first error for Flush.
	out := bufio.NewWriterSize(diskWriter{disk: &s.disk, file: f}, min(size, 256<<10))
	if end.lacksNewline {
		_ = out.WriteByte('\n')
	}
	for _, line := range lines {
		_, _ = out.Write(line)
		_ = out.WriteByte('\n')
	}
	if err := out.Flush(); err != nil {
		return err
	}
	return s.disk.sync(f)
}

// A diskWriter writes to a file through a [fileDisk].
type diskWriter struct {
	disk *fileDisk
	file *os.File
}

// Write implements [io.Writer].
func (w diskWriter) Write(p []byte) (int, error) { return w.disk.write(w.file, p) }
