// Package fault defines the one error type that every keyturn package returns.
//
// An [Error] says what went wrong, where, and what to do next. Programs branch
// on its [Kind] and Code, which are stable. Messages and hints are for people
// and may be reworded.
package fault

import (
	"errors"
	"fmt"
	"io/fs"
	"strconv"
)

// A Kind is a class of failure. Its value is the keyturn command's exit code.
type Kind int

// The kinds of failure.
const (
	Malformed    Kind = 1 // an input cannot be read or breaks its format
	Signing      Kind = 2 // a key, a backend or a write failed
	Network      Kind = 3 // a server did not answer
	Usage        Kind = 4 // an argument or a setting is wrong
	Verification Kind = 5 // the input is well formed and is not to be trusted
)

// An Error is a failure with a stable reason code.
type Error struct {
	Kind    Kind   `json:"-"`
	Code    string `json:"code"`           // lower case with hyphens, such as "hash-mismatch"
	Message string `json:"message"`        // the cause
	Path    string `json:"path"`           // the file concerned, if any
	Line    int    `json:"line,omitzero"`  // counts from 1; 0 if unknown
	Hint    string `json:"hint,omitempty"` // the next step, if there is one

	cause error
}

// New returns an error whose message is formatted, and whose cause is wrapped,
// as by [fmt.Errorf].
func New(kind Kind, code, format string, args ...any) *Error {
	err := fmt.Errorf(format, args...)
	return &Error{Kind: kind, Code: code, Message: err.Error(), cause: err}
}

// From returns the [Error] in err's chain. Failing that it describes err, which
// must not be nil, with the given kind and code.
func From(err error, kind Kind, code string) *Error {
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	}
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return New(kind, code, "cannot %s: %w", e.Op, e.Err).At(e.Path, 0)
	}
	return New(kind, code, "%w", err)
}

// At returns a copy of e that names a file and, unless it is 0, a line.
func (e *Error) At(path string, line int) *Error {
	c := *e
	c.Path, c.Line = path, line
	return &c
}

// WithKind returns a copy of e of another kind. A hash mismatch, for one, is
// [Malformed] to a signer and [Verification] to a verifier.
func (e *Error) WithKind(kind Kind) *Error {
	c := *e
	c.Kind = kind
	return &c
}

// WithHint returns a copy of e that suggests a next step.
func (e *Error) WithHint(format string, args ...any) *Error {
	c := *e
	c.Hint = fmt.Sprintf(format, args...)
	return &c
}

// Error returns "path:line: message", without the parts that are unknown.
func (e *Error) Error() string {
	switch {
	case e.Path == "" && e.Line == 0:
		return e.Message
	case e.Path == "":
		return "line " + strconv.Itoa(e.Line) + ": " + e.Message
	case e.Line == 0:
		return e.Path + ": " + e.Message
	}
	return e.Path + ":" + strconv.Itoa(e.Line) + ": " + e.Message
}

// Unwrap returns the cause, for [errors.Is] and [errors.As].
func (e *Error) Unwrap() error { return e.cause }

// All returns each error that err holds, in order, looking inside those made by
// [errors.Join]. One that is no [Error] is described as [Malformed].
func All(err error) []*Error {
	if err == nil {
		return nil
	}
	joined, ok := err.(interface{ Unwrap() []error })
	if !ok {
		return []*Error{From(err, Malformed, "unreadable")}
	}
	var all []*Error
	for _, err := range joined.Unwrap() {
		all = append(all, All(err)...)
	}
	return all
}
