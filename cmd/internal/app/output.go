package app

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/term"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

// Printer is where a run's words go: results to stdout, as text or as one JSON
// object, and all else to stderr. Every line passes through [text.Printable],
// since most of them quote files that anyone may have written.
type Printer struct {
	Stdout  *bufio.Writer
	JSON    bool
	Quiet   bool
	Verbose int

	Started  bool // a command's body has begun
	Body     any  // the command's own JSON members
	Warnings []*fault.Error
	printed  map[*fault.Error]bool
}

// A Label is a line's first word, with its colour on a terminal.
type Label struct{ Word, colour string }

var (
	Plain     = Label{}
	OKLabel   = Label{"OK    ", "32"}
	FailLabel = Label{"FAIL  ", "31"}
	WarnLabel = Label{"warning: ", "33"}
	errLabel  = Label{"error: ", "31"}
)

const Indent = "      "

func IsTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

var coloured = map[*os.File]bool{}

func (l Label) line(f *os.File, format string, args []any) string {
	colour, known := coloured[f]
	if !known {
		colour = IsTerminal(f) && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"
		coloured[f] = colour
	}
	if colour && l.colour != "" {
		l.Word = "\x1b[" + l.colour + "m" + l.Word + "\x1b[0m"
	}
	return l.Word + text.Printable(fmt.Sprintf(format, args...)) + "\n"
}

// Result prints one line of the result, unless that is to be JSON or quiet.
func (o *Printer) Result(l Label, format string, args ...any) {
	if !o.JSON && !o.Quiet {
		_, _ = o.Stdout.WriteString(l.line(os.Stdout, format, args)) // finish reports a failure
	}
}

// Say is result without a label.
func (o *Printer) Say(format string, args ...any) { o.Result(Plain, format, args...) }

// Table prints rows of the result in aligned columns.
func (o *Printer) Table(rows [][]string) {
	var buf bytes.Buffer
	w := tabwriter.NewWriter(&buf, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for _, cell := range row {
			fmt.Fprint(w, text.Printable(cell), "\t")
		}
		fmt.Fprintln(w)
	}
	w.Flush()
	for line := range strings.Lines(buf.String()) {
		o.Say("%s", strings.TrimRight(line, " \n"))
	}
}

// Tell prints one line on stderr, in every mode.
func (o *Printer) Tell(l Label, format string, args ...any) {
	_ = o.Stdout.Flush() // keeps the order on a terminal; finish reports a failure
	fmt.Fprint(os.Stderr, l.line(os.Stderr, format, args))
}

// Note is tell for what --quiet leaves out.
func (o *Printer) Note(format string, args ...any) {
	if !o.Quiet {
		o.Tell(Plain, format, args...)
	}
}

func (o *Printer) TellFault(l Label, e *fault.Error) {
	o.Tell(l, "%v", e)
	if e.Hint != "" {
		o.Tell(Plain, "%shint: %s", strings.Repeat(" ", len(l.Word)), e.Hint)
	}
}

func (o *Printer) Warn(warnings ...*fault.Error) {
	o.Warnings = append(o.Warnings, warnings...)
	for _, w := range warnings {
		if !o.Quiet {
			o.TellFault(WarnLabel, w)
		}
	}
}

// Alert is warn for what --quiet must not hide.
func (o *Printer) Alert(w *fault.Error) {
	o.Warnings = append(o.Warnings, w)
	o.TellFault(WarnLabel, w)
}

// Shown returns errors that the command has already printed, as one.
func (o *Printer) Shown(errs []*fault.Error) error {
	if o.printed == nil {
		o.printed = map[*fault.Error]bool{}
	}
	joined := make([]error, len(errs))
	for i, e := range errs {
		o.printed[e], joined[i] = true, e
	}
	return errors.Join(joined...)
}

// Report prints the errors in err that have not been printed, and returns all.
func (o *Printer) Report(err error) []*fault.Error {
	errs := fault.All(err)
	for _, e := range errs {
		if !o.printed[e] {
			e.Message, e.Path, e.Hint = WithoutPIN(e.Message), WithoutPIN(e.Path), WithoutPIN(e.Hint)
			o.TellFault(errLabel, e)
		}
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
	if writeErr = errors.Join(writeErr, o.Stdout.Flush()); writeErr != nil {
		o.Tell(errLabel, "cannot write the result: %v", writeErr)
		return max(code, int(fault.Signing))
	}
	return code
}

func (o *Printer) WriteJSON(command string, errs []*fault.Error) error {
	lenient := jsontext.AllowInvalidUTF8(true) // a file's name may be any bytes
	members := jsontext.Value("{}")
	if o.Body != nil {
		var err error
		if members, err = json.Marshal(o.Body, lenient, json.Deterministic(true)); err != nil {
			return err
		}
	}
	err := json.MarshalWrite(o.Stdout, struct {
		OK       bool           `json:"ok"`
		Command  string         `json:"command"`
		Members  jsontext.Value `json:",embed"`
		Errors   []*fault.Error `json:"errors"`
		Warnings []*fault.Error `json:"warnings,omitempty"`
	}{len(errs) == 0, command, members, errs, o.Warnings}, lenient)
	return errors.Join(err, o.Stdout.WriteByte('\n'))
}

// Count returns "1 atom" or "2 atoms".
func Count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// Data prints a document that keyturn has made, unless the result is to be JSON.
func (o *Printer) Data(document []byte) error {
	if o.JSON {
		return nil
	}
	_, err := o.Stdout.Write(document)
	return err
}

func Date(t time.Time) string {
	if t.IsZero() {
		return "-"
	}
	return t.Format(time.DateOnly)
}

func YesNo(b bool) string {
	if b {
		return "yes"
	}
	return "no"
}

func Custody(conforming bool) string {
	if conforming {
		return "conforming"
	}
	return "non-conforming"
}

// Moment shows a time, as a date if it is midnight in UTC.
func Moment(t time.Time) string {
	if t = t.UTC(); t.Equal(t.Truncate(OneDay)) {
		return Date(t)
	}
	return t.Format(time.RFC3339)
}

// FirstFew lists the first few names, and shows that there are more.
func FirstFew(names []string) string { return text.FirstFew(names) }
