// Skipcheck reads the output of "go test -json", prints what plain "go test" would,
// and fails if a test failed or skipped.
//
// With -allowed FILE, a test may skip for want of the folder ../shared, and its name is
// appended to FILE. Any other skip is still a failure.
package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

func main() {
	allowedPath := flag.String("allowed", "", "let tests skip for want of ../shared, and append their names to `FILE`")
	flag.Parse()
	if err := run(os.Stdin, os.Stdout, *allowedPath); err != nil {
		fmt.Fprintln(os.Stderr, "skipcheck:", err)
		os.Exit(1)
	}
}

func run(in io.Reader, out io.Writer, allowedPath string) error {
	r := &report{out: out, allowNoShared: allowedPath != "", held: map[string]map[string][]string{}}
	if err := r.read(in); err != nil {
		return err
	}
	if err := appendLines(allowedPath, r.allowed); err != nil {
		return err
	}
	switch {
	case len(r.forbidden) > 0:
		return fmt.Errorf("no test may skip here, and these did:\n  %s", strings.Join(r.forbidden, "\n  "))
	case r.failed:
		return errors.New("tests failed")
	case r.packages == 0:
		return errors.New("the input has no result of go test -json")
	}
	return nil
}

// An event is one line of "go test -json". Test is empty if it concerns the whole package.
type event struct {
	Action  string
	Package string
	Test    string
	Output  string
}

// A report is what the events have shown so far.
type report struct {
	out           io.Writer
	allowNoShared bool

	held      map[string]map[string][]string // the output of running tests, by package and test
	packages  int                            // how many have finished
	failed    bool
	allowed   []string // tests that skipped for want of ../shared
	forbidden []string // tests that skipped otherwise
}

func (r *report) read(in io.Reader) error {
	lines := bufio.NewScanner(in)
	lines.Buffer(nil, 16<<20)
	for lines.Scan() {
		var e event
		if err := json.Unmarshal(lines.Bytes(), &e); err != nil {
			fmt.Fprintln(r.out, lines.Text())
			continue
		}
		switch {
		case e.Action == "build-output":
			fmt.Fprint(r.out, e.Output)
		case e.Action == "output":
			r.hold(e)
		case e.Action != "pass" && e.Action != "fail" && e.Action != "skip":
			continue
		case e.Test == "":
			r.endPackage(e)
		default:
			r.endTest(e)
		}
	}
	return lines.Err()
}

// hold keeps output until its test ends, without the lines that only -v would show.
func (r *report) hold(e event) {
	if strings.HasPrefix(e.Output, "=== ") || e.Output == "PASS\n" {
		return
	}
	if r.held[e.Package] == nil {
		r.held[e.Package] = map[string][]string{}
	}
	r.held[e.Package][e.Test] = append(r.held[e.Package][e.Test], e.Output)
}

func (r *report) endTest(e event) {
	output := strings.Join(r.held[e.Package][e.Test], "")
	delete(r.held[e.Package], e.Test)
	name := e.Package + " " + e.Test
	switch {
	case e.Action == "pass":
		return
	case e.Action == "fail":
		r.failed = true
	case r.allowNoShared && strings.Contains(output, testenv.NoShared):
		r.allowed = append(r.allowed, name)
		return
	default:
		r.forbidden = append(r.forbidden, name)
	}
	fmt.Fprint(r.out, output)
}

// endPackage prints a package's closing lines. After a failure it first prints the
// output of the tests that never ended, which is where a panic or a timeout shows.
func (r *report) endPackage(e event) {
	r.packages++
	held := r.held[e.Package]
	delete(r.held, e.Package)
	closing := held[""]
	delete(held, "")
	if e.Action == "fail" {
		r.failed = true
		for _, test := range slices.Sorted(maps.Keys(held)) {
			fmt.Fprint(r.out, strings.Join(held[test], ""))
		}
	}
	fmt.Fprint(r.out, strings.Join(closing, ""))
}

func appendLines(path string, lines []string) error {
	if len(lines) == 0 {
		return nil
	}
	file, err := os.OpenFile(path, os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(file, strings.Join(lines, "\n"))
	return errors.Join(err, file.Close())
}
