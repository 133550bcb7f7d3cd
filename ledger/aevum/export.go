package aevum

import (
	"bufio"
	"context"
	"errors"
	"io"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/ledger"
)

// Entries calls yield for each entry of a chain that errors call name. It checks
// their form only. A torn last line ends the chain, and is returned as a warning.
func Entries(ctx context.Context, name string, src ledger.Source, yield func(*ledger.Entry, ledger.Record) error) (torn *fault.Error, err error) {
	err = src.Scan(ctx, func(r ledger.Record) error {
		entry, err := ledger.ParseEntry(r.JSON)
		if err != nil {
			e := fault.From(err, fault.Malformed, "bad-entry")
			if r.Line == 0 {
				return e.At(name, 0)
			}
			return e.At(name, r.Line+max(e.Line-1, 0))
		}
		return yield(entry, r)
	})
	if errors.Is(err, ledger.ErrTorn) {
		return fault.From(err, fault.Malformed, "torn-line"), nil
	}
	return nil, err
}

// An Exported describes a finished export.
type Exported struct {
	Entries int64
	Last    *ledger.Entry // nil if there are none
	Torn    *fault.Error
}

// Export writes a chain as one JSON array. Each entry keeps its stored bytes, so
// the export verifies exactly when the chain does. After an error the array is
// left open, so that it cannot pass for a shorter chain.
func Export(ctx context.Context, w io.Writer, name string, src ledger.Source) (out Exported, err error) {
	buf := bufio.NewWriterSize(w, 256<<10)
	separator := "[\n  "
	out.Torn, err = Entries(ctx, name, src, func(e *ledger.Entry, r ledger.Record) error {
		_, _ = buf.WriteString(separator) // the next write repeats any error
		separator, out.Last = ",\n  ", e
		out.Entries++
		_, err := buf.Write(r.JSON)
		return writeError(err)
	})
	if err != nil {
		return out, err
	}
	end := "\n]\n"
	if out.Entries == 0 {
		end = "[]\n"
	}
	_, _ = buf.WriteString(end) // Flush repeats any error
	return out, writeError(buf.Flush())
}

func writeError(err error) error {
	if err == nil {
		return nil
	}
	return fault.From(err, fault.Signing, "write-failed")
}
