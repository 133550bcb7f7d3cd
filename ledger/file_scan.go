package ledger

import (
	"context"
	"errors"
	"io"
	"os"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// Scan implements [Source].
func (s *fileStore) Scan(ctx context.Context, yield func(Record) error) error {
	if s.path == "" {
		return emptyPathError()
	}
	f, end, err := s.snapshot(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	if end == nil {
		return s.scanStream(ctx, f, yield)
	}
	return s.scanLines(ctx, f, end, Place{Position: 1}, yield)
}

// scanLines reads a file of JSON Lines from the line at a place to its end.
func (s *fileStore) scanLines(ctx context.Context, f *os.File, end *fileEnd, from Place, yield func(Record) error) error {
	offset := from.Position - 1
	if offset == 0 {
		from.Line = 1 // the first record's position is that of any blank lines before it
	}
	wholeLines := sourceStream{name: s.path, r: io.NewSectionReader(f, offset, end.whole-offset), start: from}
	if err := wholeLines.Scan(ctx, yield); err != nil {
		return err
	}
	return s.tornError(f, end)
}

// tornError returns nil unless the file ends in a torn line.
func (s *fileStore) tornError(f *os.File, end *fileEnd) error {
	if !end.isTorn() {
		return nil
	}
	return fault.New(fault.Malformed, "torn-line",
		"%w: its %d bytes are part of an append that never finished", ErrTorn, end.size-end.whole).
		At(s.path, lineAtOffset(f, end.whole)).WithHint("the next append moves them to a file of their own")
}

// scanStream reads a file that no writer would touch. A pipe that an earlier Scan has
// emptied must not pass for an empty chain.
func (s *fileStore) scanStream(ctx context.Context, f *os.File, yield func(Record) error) error {
	info, err := f.Stat()
	if err != nil {
		return fsx.ReadError(s.path, err)
	}
	isPipe := !info.Mode().IsRegular()
	wasDrained := s.drained.Load()
	empty := true
	err = ReadFrom(s.path, f).Scan(ctx, func(r Record) error {
		empty = false
		s.drained.Store(isPipe)
		return yield(r)
	})
	if err != nil {
		return err
	}
	if empty && wasDrained {
		return fault.New(fault.Usage, "stream-used", "it is a pipe, which can be read only once").
			At(s.path, 0).WithHint("save the ledger as a file")
	}
	return nil
}

// snapshot opens the file and finds its end while no append is half done. No
// writer changes a byte before that end, so the lock need not outlast the call.
// The end is nil for a file that no writer would touch.
func (s *fileStore) snapshot(ctx context.Context) (*os.File, *fileEnd, error) {
	s.mu.RLock()
	if s.building {
		// This handle's own Extend holds the file's lock, and cannot write while s.mu is held.
		defer s.mu.RUnlock()
		f, err := os.Open(s.path)
		if err != nil {
			return nil, nil, fsx.ReadError(s.path, err)
		}
		return withEnd(f)
	}
	s.mu.RUnlock()
	locked, err := fsx.LockToRead(ctx, s.path)
	if err != nil {
		return nil, nil, err
	}
	defer locked.Unlock()
	return withEnd(locked.File)
}

// withEnd returns f and its end, or closes f if it cannot be read.
func withEnd(f *os.File) (*os.File, *fileEnd, error) {
	end, err := endIfAppendable(f)
	if err != nil {
		_ = f.Close()
		return nil, nil, fsx.ReadError(f.Name(), err)
	}
	return f, end, nil
}

// endIfAppendable returns no end for a file that Extend would refuse, such as a pipe or an export.
func endIfAppendable(f *os.File) (*fileEnd, error) {
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, nil
	}
	end, err := findFileEnd(f, info.Size())
	if _, refused := errors.AsType[*fault.Error](err); refused {
		return nil, nil
	}
	return end, err
}
