package core

import (
	"errors"
	"regexp"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
)

// Shown notes that the command has printed these errors itself, and joins them.
func (o *Printer) Shown(errs []*fault.Error) error {
	if o.printed == nil {
		o.printed = map[*fault.Error]bool{}
	}
	joined := make([]error, len(errs))
	for i, e := range errs {
		o.printed[e] = true
		joined[i] = e
	}
	return errors.Join(joined...)
}

// Report prints the errors in err that have not been printed, and returns all.
func (o *Printer) Report(err error) []*fault.Error {
	errs := fault.All(err)
	for _, e := range errs {
		if o.printed[e] {
			continue
		}
		e.Message = WithoutPIN(e.Message)
		e.Path = WithoutPIN(e.Path)
		e.Hint = WithoutPIN(e.Hint)
		o.TellFault(errLabel, e)
	}
	return errs
}

// WithoutPIN cuts a PKCS#11 URI's PIN from an error that quotes the URI, because it
// was given where a name or a path belongs.
func WithoutPIN(s string) string {
	if !strings.Contains(s, "=") {
		return s
	}
	return regexp.MustCompile(`(?i)(pin-value=)[^&;"\s]*`).ReplaceAllString(s, "${1}...")
}

// Finish ends the run and returns its exit code: the highest kind of error.
func (o *Printer) Finish(command string, err error) int {
	errs := o.Report(err)
	code := 0
	for _, e := range errs {
		code = max(code, int(e.Kind), int(fault.Malformed))
	}
	var writeErr error
	if o.JSON {
		writeErr = o.WriteJSON(command, errs)
	}
	writeErr = errors.Join(writeErr, o.Stdout.Flush())
	if writeErr != nil {
		o.Tell(errLabel, "cannot write the result: %v", writeErr)
		return max(code, int(fault.Signing))
	}
	return code
}

// jsonResult is the one object that a command prints with --json.
type jsonResult struct {
	OK       bool           `json:"ok"`
	Command  string         `json:"command"`
	Members  jsontext.Value `json:",embed"` // the command's own
	Errors   []*fault.Error `json:"errors"`
	Warnings []*fault.Error `json:"warnings,omitempty"`
}

// WriteJSON prints the result as it stands, on one line.
func (o *Printer) WriteJSON(command string, errs []*fault.Error) error {
	lenient := jsontext.AllowInvalidUTF8(true) // a file's name may be any bytes
	result := jsonResult{
		OK:       len(errs) == 0,
		Command:  command,
		Members:  jsontext.Value("{}"),
		Errors:   errs,
		Warnings: o.Warnings,
	}
	if o.Body != nil {
		members, err := json.Marshal(o.Body, lenient, json.Deterministic(true))
		if err != nil {
			return err
		}
		result.Members = members
	}
	if o.list != nil {
		return o.list.finish(result)
	}
	if err := json.MarshalWrite(o.Stdout, result, lenient); err != nil {
		return err
	}
	return o.Stdout.WriteByte('\n')
}
