package aevum

import (
	"bufio"
	"context"
	"io"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/ledger"
)

// An ExportResult describes what [Export] wrote.
type ExportResult struct {
	Entries int64

	// Torn is a warning if the chain ends in a torn line, which is left out. Otherwise it is nil.
	Torn *fault.Error

	last *ledger.Entry // nil if there are no entries
}

// Export writes a chain as one JSON array, without verifying it. Each entry keeps its
// stored bytes, so the export verifies exactly when the chain does. After an error the
// array is left open, so that it cannot pass for a shorter chain.
func Export(ctx context.Context, w io.Writer, src ledger.Source) (ExportResult, error) {
	var result ExportResult
	out := bufio.NewWriterSize(w, 256<<10)
	separator := "[\n  "
	torn, err := ledger.ReadEntries(ctx, src, func(entry *ledger.Entry, record ledger.Record) error {
		result.Entries++
		result.last = entry
		_, _ = out.WriteString(separator) // the next write repeats any error
		separator = ",\n  "
		_, err := out.Write(record.JSON)
		return writeError(err)
	})
	if err != nil {
		return result, err
	}
	result.Torn = torn
	end := "\n]\n"
	if result.Entries == 0 {
		end = "[]\n"
	}
	_, _ = out.WriteString(end) // Flush repeats any error
	return result, writeError(out.Flush())
}

// writeError gives a failed write its code. It returns nil for nil.
func writeError(err error) error {
	if err == nil {
		return nil
	}
	return fault.From(err, fault.Signing, "write-failed")
}
