package ledger

import (
	"bytes"
	"io"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

const (
	fileMark    = "\xef\xbb\xbf"  // UTF-8's byte-order mark
	fileOpening = `{"event_id":"` // how every line that a Writer makes begins
	fileSpace   = " \t\r\n"

	// fileMaxTorn bounds a torn tail, which NUL bytes can make longer than an entry.
	fileMaxTorn = 256 << 20
)

// A fileEnd describes how a JSON Lines ledger ends.
type fileEnd struct {
	last    []byte // the last entry; nil if there is none
	lastAt  int64  // where that entry begins
	unended bool   // its line lacks a newline
	whole   int64  // the bytes from here to size are torn
	size    int64
}

// findFileEnd reads only the two ends of a file. Its error is a [fault.Error] if
// the file is not one to append to, and otherwise that of a failed read.
func findFileEnd(f io.ReaderAt, size int64) (*fileEnd, error) {
	start, err := fileStart(f, size)
	if err != nil {
		return nil, err
	}
	// After a power cut, some file systems keep an append's length but not its bytes.
	filled, err := fileTrim(f, max(start, size-fileMaxTorn), size, "\x00")
	if err != nil {
		return nil, err
	}
	line, at, unended, err := fileLastLine(f, start, filled)
	if err != nil {
		return nil, err
	}
	end := &fileEnd{last: line, lastAt: at, unended: unended, whole: filled, size: size}
	if line == nil {
		return end, nil
	}
	_, bad := ParseEntry(line)
	if bad == nil {
		return end, nil
	}
	if !unended || !sourceIsTorn(line) {
		return nil, fileNotLedger(bad)
	}
	end.whole, end.unended = at, false
	if end.last, end.lastAt, _, err = fileLastLine(f, start, at); err != nil {
		return nil, err
	}
	if end.last != nil {
		_, bad = ParseEntry(end.last)
	} else if n := min(len(line), len(fileOpening)); string(line[:n]) == fileOpening[:n] {
		bad = nil
	}
	if bad != nil {
		return nil, fileNotLedger(bad)
	}
	return end, nil
}

// fileStart returns the offset after any byte-order mark, if the file begins as
// JSON Lines in UTF-8 does.
func fileStart(f io.ReaderAt, size int64) (int64, error) {
	head := make([]byte, min(size, 4096))
	if _, err := io.ReadFull(io.NewSectionReader(f, 0, size), head); err != nil {
		return 0, err
	}
	body := bytes.TrimPrefix(head, []byte(fileMark))
	text := bytes.TrimLeft(bytes.TrimRight(body, "\x00"), fileSpace)
	switch {
	case len(text) == 0, text[0] == '{' && (len(text) == 1 || text[1] != 0):
		return int64(len(head) - len(body)), nil
	case bytes.HasPrefix(head, []byte("\xff\xfe")), bytes.HasPrefix(head, []byte("\xfe\xff")),
		bytes.HasPrefix(head, []byte("{\x00")), bytes.HasPrefix(head, []byte("\x00{")):
		return 0, fault.New(fault.Malformed, "not-appendable", "the file is UTF-16, and entries are appended only to UTF-8").
			WithHint("save it as UTF-8; that changes no signature")
	case text[0] == '[':
		return 0, fault.New(fault.Malformed, "not-appendable", "the file is a JSON array, as an export is, and entries are appended only to JSON Lines").
			WithHint("append to the ledger that it was exported from, or copy its entries to a new file, one on each line")
	}
	err := fault.New(fault.Malformed, "not-appendable", "the file is not a ledger: it does not begin with an entry").
		WithHint("check the path; a new ledger needs a new or empty file")
	return 0, mishap.Explain(err, head, "a ledger")
}

func fileNotLedger(cause error) error {
	return fault.New(fault.Malformed, "not-appendable", "the file does not end with a ledger entry: %s",
		fault.From(cause, fault.Malformed, "bad-entry").Message).
		WithHint("check the path; if this is a ledger, verify it to find the damage")
}

// fileLastLine returns the last line between start and end that is not blank, or
// nil, with its offset and whether it lacks a newline.
func fileLastLine(f io.ReaderAt, start, end int64) (line []byte, at int64, unended bool, err error) {
	stop, err := fileTrim(f, start, end, fileSpace)
	if err != nil || stop == start {
		return nil, start, false, err
	}
	afterLine, err := fileAfterNewline(f, stop, end)
	if err != nil {
		return nil, 0, false, err
	}
	if at, err = fileAfterNewline(f, max(start, stop-maxEntrySize-1), stop); err != nil {
		return nil, 0, false, err
	}
	line = make([]byte, stop-at)
	if len(line) > maxEntrySize {
		return nil, 0, false, fileNotLedger(fault.New(fault.Malformed, "too-large", "its last line is longer than %d bytes", maxEntrySize))
	}
	_, err = f.ReadAt(line, at)
	return bytes.TrimLeft(line, fileSpace), at, afterLine == stop, err
}

// fileTrim returns end, moved back over the bytes in cutset but not past start.
func fileTrim(f io.ReaderAt, start, end int64, cutset string) (int64, error) {
	return fileBackward(f, start, end, func(chunk []byte) int { return len(bytes.TrimRight(chunk, cutset)) })
}

// fileAfterNewline returns the offset after the last newline before end, or start.
func fileAfterNewline(f io.ReaderAt, start, end int64) (int64, error) {
	return fileBackward(f, start, end, func(chunk []byte) int { return bytes.LastIndexByte(chunk, '\n') + 1 })
}

// fileBackward offers find the chunks from end back to start, until it returns a
// position above 0 in one.
func fileBackward(f io.ReaderAt, start, end int64, find func(chunk []byte) int) (int64, error) {
	for size := int64(1024); end > start; size = min(4*size, 256<<10) {
		chunk := make([]byte, min(size, end-start))
		end -= int64(len(chunk))
		if _, err := f.ReadAt(chunk, end); err != nil {
			return 0, err
		}
		if n := find(chunk); n > 0 {
			return end + int64(n), nil
		}
	}
	return start, nil
}

// fileLineAt returns the number of the line that holds offset, or 0 if a read fails.
func fileLineAt(f io.ReaderAt, offset int64) int {
	line := 1
	_, err := fileBackward(f, 0, offset, func(chunk []byte) int {
		line += bytes.Count(chunk, []byte("\n"))
		return 0
	})
	if err != nil {
		return 0
	}
	return line
}
