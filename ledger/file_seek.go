package ledger

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"

	"github.com/keyturn/keyturn/internal/sys/fsx"
)

var _ Seeker = (*fileStore)(nil)

// ScanFrom implements [Seeker]. A position is one more than the offset of a line.
func (s *fileStore) ScanFrom(ctx context.Context, from Place, limit int64, yield func(Record) error) error {
	f, end, err := s.openToSeek(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	if from.Position < 1 || from.Position > end.whole || !beginsLine(f, from.Position-1) {
		return ErrCannotSeek
	}
	var count int64
	err = s.scanLines(ctx, f, end, from, func(record Record) error {
		if err := yield(record); err != nil {
			return err
		}
		count++
		if count == limit {
			return errLimitReached
		}
		return nil
	})
	if errors.Is(err, errLimitReached) {
		return nil
	}
	return err
}

var errLimitReached = errors.New("the scan has reached its limit")

func beginsLine(f io.ReaderAt, offset int64) bool {
	if offset == 0 {
		return true
	}
	var before [1]byte
	_, err := f.ReadAt(before[:], offset-1)
	return err == nil && before[0] == '\n'
}

// ScanBackward implements [Seeker].
func (s *fileStore) ScanBackward(ctx context.Context, yield func(Record) (more bool)) error {
	f, end, err := s.openToSeek(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	lines := backwardLines{file: f, offset: end.whole}
	for more := true; more && !lines.done; {
		if err := ctx.Err(); err != nil {
			return err
		}
		line, offset, err := lines.previous()
		if err != nil {
			return fsx.ReadError(s.path, err)
		}
		if offset == 0 {
			line = bytes.TrimPrefix(line, []byte(byteOrderMark))
		}
		line = bytes.Trim(line, jsonSpace)
		if len(line) > maxEntrySize {
			return entryTooLarge().At(s.path, lineAtOffset(f, offset))
		}
		if len(line) > 0 {
			more = yield(Record{JSON: line, Position: offset + 1})
		}
	}
	return s.tornError(f, end)
}

// openToSeek is snapshot for a file of JSON Lines in UTF-8. It never opens a pipe, since
// that could take away what a later Scan needs.
func (s *fileStore) openToSeek(ctx context.Context) (*os.File, *fileEnd, error) {
	if s.path == "" || fsx.IsStream(s.path) {
		return nil, nil, ErrCannotSeek
	}
	f, end, err := s.snapshot(ctx)
	if err != nil {
		return nil, nil, err
	}
	if end == nil {
		_ = f.Close()
		return nil, nil, ErrCannotSeek
	}
	return f, end, nil
}

// backwardLines reads a file's lines from the last to the first.
type backwardLines struct {
	file   io.ReaderAt
	offset int64  // where unread begins in the file
	unread []byte // what has been loaded and not yet returned
	done   bool   // the first line has been returned
}

// previous returns a line and its offset. It gives up on one that is far too long to be an entry.
func (b *backwardLines) previous() (line []byte, offset int64, err error) {
	for {
		if i := bytes.LastIndexByte(b.unread, '\n'); i >= 0 {
			line = b.unread[i+1:]
			b.unread = b.unread[:i]
			return line, b.offset + int64(i) + 1, nil
		}
		if b.offset == 0 {
			b.done = true
			return b.unread, 0, nil
		}
		if len(b.unread) > 2*maxEntrySize {
			return nil, 0, entryTooLarge()
		}
		size := min(b.offset, int64(max(sourceBuffer, len(b.unread))))
		chunk := make([]byte, size, size+int64(len(b.unread)))
		b.offset -= size
		if _, err := b.file.ReadAt(chunk, b.offset); err != nil {
			return nil, 0, err
		}
		b.unread = append(chunk, b.unread...)
	}
}
