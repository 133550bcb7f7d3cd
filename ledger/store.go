package ledger

import (
	"context"
	"errors"
)

// A Record is one entry's JSON text, exactly as it is stored. Nothing in it has
// been checked.
type Record struct {
	JSON []byte
	Line int // where it starts in its file, counting from 1; 0 if it has no file

	// Position lets a [Seeker] find the record again. It is 0 if the source cannot.
	Position int64
}

// A Place is where a record is stored. Only the [Seeker] that gave it knows its meaning.
type Place struct {
	Position int64
	Line     int
}

// Place returns where r is stored.
func (r Record) Place() Place { return Place{Position: r.Position, Line: r.Line} }

// ErrTorn is matched by the error that ends a scan of a file whose last line was
// cut off in mid-write. No append of that line was ever acknowledged.
var ErrTorn = errors.New("the last line is torn")

// A Source is a chain that can be read.
type Source interface {
	// Scan calls yield for each record, in order, in bounded memory, and returns
	// the first error of either. A record's bytes are valid only during the call.
	Scan(ctx context.Context, yield func(Record) error) error
}

// ErrCannotSeek says that a [Seeker] has no record at a place, or can be read only from its start.
var ErrCannotSeek = errors.New("the chain cannot be read from there")

// A Seeker is a Source that need not be read from its start. The stores of [OpenFile] and of
// package postgres are Seekers. Whatever uses one falls back on Scan.
type Seeker interface {
	Source

	// ScanFrom is Scan from the record at a place. Unless limit is 0, it stops after so many
	// records. The place may be stale or wrong, so the caller checks the records that it gets.
	ScanFrom(ctx context.Context, from Place, limit int64, yield func(Record) error) error

	// ScanBackward calls yield for each record from the last to the first, until yield
	// returns false. It reports a torn last line as Scan does. The records have no Line.
	ScanBackward(ctx context.Context, yield func(Record) (more bool)) error
}

// nameOf returns what errors call a chain, or "".
func nameOf(src Source) string {
	if named, ok := src.(interface{ Name() string }); ok {
		return named.Name()
	}
	return ""
}

// A Store is a chain that can grow. It is safe for concurrent use, also by
// several processes.
type Store interface {
	Source

	// Extend keeps every other writer out while it calls build with the JSON text
	// of the last entry, or nil if there is none, and adds the entries that build
	// returns, each one line of JSON without its line end. It returns nil only once
	// they are durable. If build fails or returns none, nothing changes.
	Extend(ctx context.Context, build func(last []byte) ([][]byte, error)) error

	// Close releases what the store holds.
	Close() error
}
