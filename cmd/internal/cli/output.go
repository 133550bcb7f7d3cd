package cli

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

// output is where a run's words go: results to stdout, as text or as one JSON
// object, and all else to stderr. Every line passes through [text.Printable],
// since most of them quote files that anyone may have written.
type output struct {
	stdout  *bufio.Writer
	json    bool
	quiet   bool
	verbose int

	started  bool // a command's body has begun
	body     any  // the command's own JSON members
	warnings []*fault.Error
	printed  map[*fault.Error]bool
}

// A label is a line's first word, with its colour on a terminal.
type label struct{ word, colour string }

var (
	plain     = label{}
	okLabel   = label{"OK    ", "32"}
	failLabel = label{"FAIL  ", "31"}
	warnLabel = label{"warning: ", "33"}
	errLabel  = label{"error: ", "31"}
)

const indent = "      "

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

var coloured = map[*os.File]bool{}

func (l label) line(f *os.File, format string, args []any) string {
	colour, known := coloured[f]
	if !known {
		colour = isTerminal(f) && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"
		coloured[f] = colour
	}
	if colour && l.colour != "" {
		l.word = "\x1b[" + l.colour + "m" + l.word + "\x1b[0m"
	}
	return l.word + text.Printable(fmt.Sprintf(format, args...)) + "\n"
}

// result prints one line of the result, unless that is to be JSON or quiet.
func (o *output) result(l label, format string, args ...any) {
	if !o.json && !o.quiet {
		_, _ = o.stdout.WriteString(l.line(os.Stdout, format, args)) // finish reports a failure
	}
}

// say is result without a label.
func (o *output) say(format string, args ...any) { o.result(plain, format, args...) }

// table prints rows of the result in aligned columns.
func (o *output) table(rows [][]string) {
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
		o.say("%s", strings.TrimRight(line, " \n"))
	}
}

// tell prints one line on stderr, in every mode.
func (o *output) tell(l label, format string, args ...any) {
	_ = o.stdout.Flush() // keeps the order on a terminal; finish reports a failure
	fmt.Fprint(os.Stderr, l.line(os.Stderr, format, args))
}

// note is tell for what --quiet leaves out.
func (o *output) note(format string, args ...any) {
	if !o.quiet {
		o.tell(plain, format, args...)
	}
}

func (o *output) tellFault(l label, e *fault.Error) {
	o.tell(l, "%v", e)
	if e.Hint != "" {
		o.tell(plain, "%shint: %s", strings.Repeat(" ", len(l.word)), e.Hint)
	}
}

func (o *output) warn(warnings ...*fault.Error) {
	o.warnings = append(o.warnings, warnings...)
	for _, w := range warnings {
		if !o.quiet {
			o.tellFault(warnLabel, w)
		}
	}
}

// alert is warn for what --quiet must not hide.
func (o *output) alert(w *fault.Error) {
	o.warnings = append(o.warnings, w)
	o.tellFault(warnLabel, w)
}

// shown returns errors that the command has already printed, as one.
func (o *output) shown(errs []*fault.Error) error {
	if o.printed == nil {
		o.printed = map[*fault.Error]bool{}
	}
	joined := make([]error, len(errs))
	for i, e := range errs {
		o.printed[e], joined[i] = true, e
	}
	return errors.Join(joined...)
}

// report prints the errors in err that have not been printed, and returns all.
func (o *output) report(err error) []*fault.Error {
	errs := fault.All(err)
	for _, e := range errs {
		if !o.printed[e] {
			e.Message, e.Path, e.Hint = withoutPIN(e.Message), withoutPIN(e.Path), withoutPIN(e.Hint)
			o.tellFault(errLabel, e)
		}
	}
	return errs
}

// withoutPIN cuts a PKCS#11 URI's PIN from an error that quotes the URI, because it
// was given where a name or a path belongs.
func withoutPIN(s string) string {
	if !strings.Contains(s, "=") {
		return s
	}
	return regexp.MustCompile(`(?i)(pin-value=)[^&;"\s]*`).ReplaceAllString(s, "${1}...")
}

// finish ends the run and returns its exit code: the highest kind of error.
func (o *output) finish(command string, err error) int {
	errs := o.report(err)
	code := 0
	for _, e := range errs {
		code = max(code, int(e.Kind), int(fault.Malformed))
	}
	var writeErr error
	if o.json {
		writeErr = o.writeJSON(command, errs)
	}
	if writeErr = errors.Join(writeErr, o.stdout.Flush()); writeErr != nil {
		o.tell(errLabel, "cannot write the result: %v", writeErr)
		return max(code, int(fault.Signing))
	}
	return code
}

func (o *output) writeJSON(command string, errs []*fault.Error) error {
	lenient := jsontext.AllowInvalidUTF8(true) // a file's name may be any bytes
	members := jsontext.Value("{}")
	if o.body != nil {
		var err error
		if members, err = json.Marshal(o.body, lenient, json.Deterministic(true)); err != nil {
			return err
		}
	}
	err := json.MarshalWrite(o.stdout, struct {
		OK       bool           `json:"ok"`
		Command  string         `json:"command"`
		Members  jsontext.Value `json:",embed"`
		Errors   []*fault.Error `json:"errors"`
		Warnings []*fault.Error `json:"warnings,omitempty"`
	}{len(errs) == 0, command, members, errs, o.warnings}, lenient)
	return errors.Join(err, o.stdout.WriteByte('\n'))
}

// count returns "1 atom" or "2 atoms".
func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// data prints a document that keyturn has made, unless the result is to be JSON.
func (o *output) data(document []byte) error {
	if o.json {
		return nil
	}
	_, err := o.stdout.Write(document)
	return err
}

func date(t time.Time) string {
	if t.IsZero() {
		return "-"
	}
	return t.Format(time.DateOnly)
}

func yesNo(b bool) string {
	if b {
		return "yes"
	}
	return "no"
}

func custody(conforming bool) string {
	if conforming {
		return "conforming"
	}
	return "non-conforming"
}
