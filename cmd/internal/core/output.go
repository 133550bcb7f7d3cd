package core

import (
	"bufio"
	"bytes"
	"fmt"
	"os"
	"strings"
	"sync"
	"text/tabwriter"

	"golang.org/x/term"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

// A Printer is where a run's words go: results to stdout, as text or as one JSON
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
	list     *JSONList // a member that is not in Body; see [Printer.StreamList]
	printed  map[*fault.Error]bool
}

// A Label is a line's first word, with its colour on a terminal.
type Label struct {
	Word   string
	colour string // an ANSI code
}

// The labels.
var (
	Plain     = Label{}
	OKLabel   = Label{Word: "OK    ", colour: "32"}
	FailLabel = Label{Word: "FAIL  ", colour: "31"}
	WarnLabel = Label{Word: "warning: ", colour: "33"}
	errLabel  = Label{Word: "error: ", colour: "31"}
)

// Indent puts a line under the text that follows [OKLabel] or [FailLabel].
const Indent = "      "

// IsTerminal reports whether a person is likely to see, or to type, what passes through f.
func IsTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

func wantsColour(f *os.File) bool {
	return IsTerminal(f) && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"
}

var (
	colourOnStdout = sync.OnceValue(func() bool { return wantsColour(os.Stdout) })
	colourOnStderr = sync.OnceValue(func() bool { return wantsColour(os.Stderr) })
)

func (l Label) line(inColour bool, format string, args []any) string {
	word := l.Word
	if inColour && l.colour != "" {
		word = "\x1b[" + l.colour + "m" + word + "\x1b[0m"
	}
	return word + text.Printable(fmt.Sprintf(format, args...)) + "\n"
}

// Result prints one line of the result, unless that is to be JSON or quiet.
func (o *Printer) Result(l Label, format string, args ...any) {
	if !o.JSON && !o.Quiet {
		_, _ = o.Stdout.WriteString(l.line(colourOnStdout(), format, args)) // Finish reports a failure
	}
}

// Say prints one line of the result, without a label.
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
	_ = o.Stdout.Flush() // keeps the order on a terminal; Finish reports a failure
	fmt.Fprint(os.Stderr, l.line(colourOnStderr(), format, args))
}

// Note prints one line on stderr, unless --quiet was given.
func (o *Printer) Note(format string, args ...any) {
	if !o.Quiet {
		o.Tell(Plain, format, args...)
	}
}

// TellFault prints an error and its hint on stderr.
func (o *Printer) TellFault(l Label, e *fault.Error) {
	o.Tell(l, "%v", e)
	if e.Hint != "" {
		o.Tell(Plain, "%shint: %s", strings.Repeat(" ", len(l.Word)), e.Hint)
	}
}

// Warn adds warnings to the JSON result, and prints them unless --quiet was given.
func (o *Printer) Warn(warnings ...*fault.Error) {
	o.Warnings = append(o.Warnings, warnings...)
	for _, w := range warnings {
		if !o.Quiet {
			o.TellFault(WarnLabel, w)
		}
	}
}

// Alert is [Printer.Warn] for what --quiet must not hide.
func (o *Printer) Alert(w *fault.Error) {
	o.Warnings = append(o.Warnings, w)
	o.TellFault(WarnLabel, w)
}

// Data prints a document that keyturn has made, unless the result is to be JSON.
func (o *Printer) Data(document []byte) error {
	if o.JSON {
		return nil
	}
	_, err := o.Stdout.Write(document)
	return err
}

// ColourOnStderr reports whether stderr is a terminal that understands escapes.
func ColourOnStderr() bool { return colourOnStderr() }
