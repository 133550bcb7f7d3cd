package ledger

import (
	"bytes"
	"io"
)

// fileMarkerSize covers the random event id with which an entry's line begins.
const fileMarkerSize = 128

// A fileMarker recognises a file by how the line at some offset begins. No writer
// changes a whole line, so a file that lacks it has been cut or replaced. Every file
// has the zero marker.
type fileMarker struct {
	offset int64
	text   string
}

func newFileMarker(offset int64, line []byte) fileMarker {
	return fileMarker{offset: offset, text: string(line[:min(len(line), fileMarkerSize)])}
}

func (m fileMarker) isIn(f io.ReaderAt) bool {
	const roomForIndent = 1024
	found := make([]byte, roomForIndent+len(m.text))
	n, _ := f.ReadAt(found, m.offset) // what cannot be read is not there
	return bytes.HasPrefix(bytes.TrimLeft(found[:n], jsonSpace), []byte(m.text))
}

// markerAfter returns the marker of the file's last entry once lines are appended.
func (end *fileEnd) markerAfter(lines [][]byte) fileMarker {
	if len(lines) == 0 {
		return newFileMarker(end.lastAt, end.last)
	}
	offset := end.whole
	if end.lacksNewline {
		offset++
	}
	last := len(lines) - 1
	for _, line := range lines[:last] {
		offset += int64(len(line)) + 1
	}
	return newFileMarker(offset, lines[last])
}
