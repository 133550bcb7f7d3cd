package ledger

import (
	"bytes"
	"io"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

const (
	byteOrderMark = "\xef\xbb\xbf"  // UTF-8's byte-order mark
	entryOpening  = `{"event_id":"` // how every line that a Writer makes begins
	jsonSpace     = " \t\r\n"

	// maxTornSize bounds a torn tail, which NUL bytes can make longer than an entry.
	maxTornSize = 256 << 20
)

// A fileEnd describes how a JSON Lines ledger ends.
type fileEnd struct {
	last         []byte // the last entry; nil if there is none
	lastAt       int64  // where that entry begins
	lacksNewline bool   // its line lacks a newline
	whole        int64  // the bytes from here to size are torn
	size         int64
}

// findFileEnd reads only the two ends of a file. Its error is a [fault.Error] if
// the file is not one to append to, and otherwise that of a failed read.
func findFileEnd(f io.ReaderAt, size int64) (*fileEnd, error) {
	start, err := findFileStart(f, size)
	if err != nil {
		return nil, err
	}
	// After a power cut, some file systems keep an append's length but not its bytes.
	filled, err := trimEnd(f, max(start, size-maxTornSize), size, "\x00")
	if err != nil {
		return nil, err
	}
	line, err := findLastLine(f, start, filled)
	if err != nil {
		return nil, err
	}
	end := &fileEnd{last: line.text, lastAt: line.offset, lacksNewline: line.lacksNewline, whole: filled, size: size}
	if line.text == nil {
		return end, nil
	}
	_, parseErr := ParseEntry(line.text)
	if parseErr == nil {
		return end, nil
	}
	if !line.lacksNewline || !isTornLine(line.text) {
		return nil, notALedgerError(parseErr)
	}

	// The line is torn. So that no other kind of file is cut, it must follow an entry,
	// or else begin as an entry does.
	previous, err := findLastLine(f, start, line.offset)
	if err != nil {
		return nil, err
	}
	if previous.text == nil && !beginsLikeEntry(line.text) {
		return nil, notALedgerError(parseErr)
	}
	if previous.text != nil {
		if _, err := ParseEntry(previous.text); err != nil {
			return nil, notALedgerError(err)
		}
	}
	return &fileEnd{last: previous.text, lastAt: previous.offset, whole: line.offset, size: size}, nil
}

func (end *fileEnd) isTorn() bool { return end.whole < end.size }

func beginsLikeEntry(line []byte) bool {
	n := min(len(line), len(entryOpening))
	return string(line[:n]) == entryOpening[:n]
}

// findFileStart returns the offset after any byte-order mark, if the file begins as
// JSON Lines in UTF-8 does.
func findFileStart(f io.ReaderAt, size int64) (int64, error) {
	head := make([]byte, min(size, 4096))
	if _, err := io.ReadFull(io.NewSectionReader(f, 0, size), head); err != nil {
		return 0, err
	}
	body := bytes.TrimPrefix(head, []byte(byteOrderMark))
	text := bytes.TrimLeft(bytes.TrimRight(body, "\x00"), jsonSpace)
	opensObject := bytes.HasPrefix(text, []byte("{")) && !bytes.HasPrefix(text, []byte("{\x00"))
	if len(text) == 0 || opensObject {
		return int64(len(head) - len(body)), nil
	}
	if beginsAsUTF16(head) {
		return 0, fault.New(fault.Malformed, "not-appendable",
			"the file is UTF-16, and entries are appended only to UTF-8").
			WithHint("save it as UTF-8; that changes no signature")
	}
	if text[0] == '[' {
		return 0, fault.New(fault.Malformed, "not-appendable",
			"the file is a JSON array, as an export is, and entries are appended only to JSON Lines").
			WithHint("append to the ledger that it was exported from, or copy its entries to a new file, one on each line")
	}
	err := fault.New(fault.Malformed, "not-appendable", "the file is not a ledger: it does not begin with an entry").
		WithHint("check the path; a new ledger needs a new or empty file")
	return 0, mishap.Explain(err, head, "a ledger")
}

// beginsAsUTF16 reports whether head opens with a byte-order mark or a brace in UTF-16.
func beginsAsUTF16(head []byte) bool {
	for _, opening := range []string{"\xff\xfe", "\xfe\xff", "{\x00", "\x00{"} {
		if bytes.HasPrefix(head, []byte(opening)) {
			return true
		}
	}
	return false
}

func notALedgerError(cause error) error {
	return fault.New(fault.Malformed, "not-appendable", "the file does not end with a ledger entry: %s",
		fault.From(cause, fault.Malformed, "bad-entry").Message).
		WithHint("check the path; if this is a ledger, verify it to find the damage")
}

// A fileLine is a line of a file, without the space around it.
type fileLine struct {
	text         []byte // nil if there is no line
	offset       int64
	lacksNewline bool
}

// findLastLine returns the last line between start and end that is not blank.
func findLastLine(f io.ReaderAt, start, end int64) (fileLine, error) {
	textEnd, err := trimEnd(f, start, end, jsonSpace)
	if err != nil {
		return fileLine{}, err
	}
	if textEnd == start {
		return fileLine{offset: start}, nil
	}
	afterLine, err := afterLastNewline(f, textEnd, end)
	if err != nil {
		return fileLine{}, err
	}
	offset, err := afterLastNewline(f, max(start, textEnd-maxEntrySize-1), textEnd)
	if err != nil {
		return fileLine{}, err
	}
	if textEnd-offset > maxEntrySize {
		tooLarge := fault.New(fault.Malformed, "too-large", "its last line is longer than %d bytes", maxEntrySize)
		return fileLine{}, notALedgerError(tooLarge)
	}
	text := make([]byte, textEnd-offset)
	if _, err := f.ReadAt(text, offset); err != nil {
		return fileLine{}, err
	}
	return fileLine{text: bytes.TrimLeft(text, jsonSpace), offset: offset, lacksNewline: afterLine == textEnd}, nil
}

// trimEnd returns end, moved back over the bytes in cutset but not past start.
func trimEnd(f io.ReaderAt, start, end int64, cutset string) (int64, error) {
	return searchBackward(f, start, end, func(chunk []byte) int { return len(bytes.TrimRight(chunk, cutset)) })
}

// afterLastNewline returns the offset after the last newline before end, or start.
func afterLastNewline(f io.ReaderAt, start, end int64) (int64, error) {
	return searchBackward(f, start, end, func(chunk []byte) int { return bytes.LastIndexByte(chunk, '\n') + 1 })
}

// searchBackward reads chunks from end back to start, and passes each to find. When find
// returns a position above 0, it returns that position's offset. Otherwise it returns start.
func searchBackward(f io.ReaderAt, start, end int64, find func(chunk []byte) int) (int64, error) {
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

// lineAtOffset returns the number of the line that holds offset, or 0 if a read fails.
func lineAtOffset(f io.ReaderAt, offset int64) int {
	line := 1
	_, err := searchBackward(f, 0, offset, func(chunk []byte) int {
		line += bytes.Count(chunk, []byte("\n"))
		return 0
	})
	if err != nil {
		return 0
	}
	return line
}
