package ledger

import (
	"context"
	"errors"

	"github.com/keyturn/keyturn/fault"
)

// ReadEntries calls yield for each entry of a chain, in order, with the record that it
// was read from. It checks each entry's form and nothing else: use [Verify] to learn
// whether the entries can be trusted.
//
// A torn last line ends the chain without an error, and is returned as the warning torn.
func ReadEntries(ctx context.Context, src Source, yield func(*Entry, Record) error) (torn *fault.Error, err error) {
	err = src.Scan(ctx, func(record Record) error {
		entry, err := ParseEntry(record.JSON)
		if err != nil {
			malformed := fault.From(err, fault.Malformed, "bad-entry")
			return malformed.At(nameOf(src), lineInFile(record.Line, malformed.Line))
		}
		return yield(entry, record)
	})
	if errors.Is(err, ErrTorn) {
		return fault.From(err, fault.Malformed, "torn-line"), nil
	}
	return nil, err
}

// lineInFile turns a line that counts within a record into one that counts within
// the record's file. It returns 0 if the record has no file.
func lineInFile(recordStart, lineInRecord int) int {
	if recordStart == 0 {
		return 0
	}
	return recordStart + max(lineInRecord-1, 0)
}

// errStopScan ends a scan that has read all that it needs.
var errStopScan = errors.New("the scan has read enough")

// FindEntry returns the first entry that match accepts, or nil if there is none, and
// reads no further. Like [ReadEntries], it verifies nothing.
func FindEntry(ctx context.Context, src Source, match func(*Entry) bool) (*Entry, error) {
	var found *Entry
	_, err := ReadEntries(ctx, src, func(entry *Entry, _ Record) error {
		if !match(entry) {
			return nil
		}
		found = entry
		return errStopScan
	})
	if found != nil {
		return found, nil
	}
	return nil, err
}
