package ledger

import (
	"fmt"

	"github.com/keyturn/keyturn/fault"
)

// maxWarningsOfACode bounds the warnings about a long chain.
const maxWarningsOfACode = 6

// A location is where in a chain something is wrong. Its zero value names no entry.
type location struct {
	namesEntry bool // index and sequence are set
	index      int64
	sequence   int64
	line       int
}

// A failure is why a chain does not verify, and where.
type failure struct {
	at  location
	err *fault.Error
}

func (c *candidate) location() location {
	return location{namesEntry: true, index: c.index, sequence: c.Sequence, line: c.line}
}

// fail blames err on the entry.
func (c *candidate) fail(err *fault.Error) *failure {
	return &failure{at: c.location(), err: err}
}

// parseFailure is the failure of a malformed record, which has no sequence to be named by.
func (c *candidate) parseFailure() *failure {
	err := c.malformed
	if c.line == 0 {
		return &failure{err: fault.New(err.Kind, err.Code, "entry %d in stored order: %s", c.index+1, err.Message)}
	}
	return &failure{at: location{line: lineInFile(c.line, err.Line)}, err: err}
}

// report records in the result where f happened, and returns the error for the caller.
func (v *verifier) report(f *failure) error {
	err := f.err.At(v.path, f.at.line)
	if f.at.namesEntry {
		v.result.FailingIndex = &f.at.index
		v.result.FailingSequence = &f.at.sequence
		err.Message = fmt.Sprintf("sequence %d: %s", f.at.sequence, err.Message)
	}
	return err
}

// warn adds a warning to the result, unless there are enough of its code.
func (v *verifier) warn(line int, code, format string, args ...any) {
	v.warned[code]++
	if v.warned[code] > maxWarningsOfACode {
		return
	}
	if v.warned[code] == maxWarningsOfACode {
		format += "; later warnings of this kind are left out"
	}
	v.result.Warnings = append(v.result.Warnings, entryFault(code, format, args...).At(v.path, line))
}
