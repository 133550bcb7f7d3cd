package verifycmd

import (
	"bufio"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/selection"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

// This file is the program keyturn-verify. It reads its flags with the standard library, since
// keyturn's own parser would link package net and slow every start.

const usage = `keyturn-verify checks files, checksum lists and atoms against their publisher's pin, offline.
It holds no keys and makes no network call.

Usage:
  keyturn-verify PATH... --pin PIN [flags]

Examples:
  keyturn-verify app.tar.gz --pin sha256:... --history ATOMS.history.jsonl
  keyturn-verify linux/app --checksums SHA256SUMS --pin sha256:...
  curl -fsSL "$URL" | tee app.tar.gz | keyturn-verify - --name app.tar.gz --pin sha256:...

Exit codes: 0 valid, 1 malformed input, 4 usage or configuration, 5 verification failed.

Flags:
`

// A program is one run of keyturn-verify.
type program struct {
	core.Base
	flags   Flags
	output  string
	help    bool
	version bool
	parser  *flag.FlagSet
}

// Main runs keyturn-verify with the process's arguments, and returns its exit code.
func Main() int {
	p := new(program)
	p.Stdout = bufio.NewWriter(os.Stdout)
	p.defineFlags()
	paths, err := p.parse(os.Args[1:])
	switch {
	case err != nil:
		p.JSON = p.JSON || core.AsksForJSON(os.Args[1:])
	case (p.help || p.version) && (len(paths) > 0 || p.flags != Flags{}):
		// A script would take the exit code 0 for a verdict.
		err = core.Usage("--help and --version verify nothing, so they go with nothing to verify").
			WithHint("give either alone; a file whose name begins with a dash is written ./NAME")
	case p.help:
		p.JSON = false
		p.printHelp()
	case p.version:
		p.Body = struct {
			Version string `json:"version"`
		}{core.Version()}
		p.Say("keyturn-verify %s", core.Version())
	default:
		err = p.verify(paths)
	}
	return p.Finish("verify", err)
}

func (p *program) verify(paths []string) error {
	out := new(Result)
	p.Body = out
	if p.flags.Pin == "" {
		return core.Usage("say whom to trust, with --pin PIN").
			WithHint("the publisher gives out the pin; take it from a place that you trust, and not from the download")
	}
	if core.ShellLeavesPatterns {
		expanded, err := core.ExpandPatterns(paths...)
		if err != nil {
			return err
		}
		paths = expanded
	}
	if !p.flags.NoMemory || p.ConfigFlag != "" {
		if err := p.ReadSettings(); err != nil {
			return err
		}
	}
	return Verifier{Worker: selection.Worker{Base: &p.Base}}.Verify(paths, p.flags, out)
}

func (p *program) defineFlags() {
	p.parser = flag.NewFlagSet("keyturn-verify", flag.ContinueOnError)
	p.parser.SetOutput(io.Discard)
	flags := strictFlags{p.parser}
	p.flags.AddTo(flags)
	flags.StringVar(&p.CatalogFlag, "catalog", "", "the catalog's `DIR`, instead of searching upward for it")
	flags.StringVar(&p.ConfigFlag, "config", "",
		"settings `FILE` (default config.toml in KEYTURN_HOME or "+text.InHome(".atoms")+")")
	p.parser.StringVar(&p.output, "output", "", "`FORMAT` of the result: text or json")
	flags.BoolVar(&p.JSON, "json", false, "print one JSON object on stdout")
	flags.BoolVar(&p.Quiet, "quiet", false, "print errors only; also -q")
	flags.BoolVar(&p.Quiet, "q", false, "")
	flags.BoolVar(&p.version, "version", false, "print the version")
	flags.BoolVar(&p.help, "help", false, "")
	flags.BoolVar(&p.help, "h", false, "")
	more := func(levels int) func(string) error {
		return func(string) error {
			p.Verbose += levels
			return nil
		}
	}
	p.parser.BoolFunc("verbose", "show every signature; twice, digests too; also -v", more(1))
	p.parser.BoolFunc("v", "", more(1))
	p.parser.BoolFunc("vv", "", more(2))
}

// parse reads the flags, wherever they stand, and returns the paths.
func (p *program) parse(args []string) (paths []string, err error) {
	for len(args) > 0 {
		err := p.parser.Parse(args)
		if err != nil {
			return nil, core.Usage("%s", strings.Replace(err.Error(), " -", " --", 1)).WithHint("see: keyturn-verify --help")
		}
		rest := p.parser.Args()
		taken := args[:len(args)-len(rest)]
		if len(rest) == 0 || len(taken) > 0 && taken[len(taken)-1] == "--" {
			paths = append(paths, rest...)
			break
		}
		paths = append(paths, rest[0])
		args = rest[1:]
	}
	if err := core.CheckNoneEmpty(paths); err != nil {
		return nil, err
	}
	jsonGiven := false
	p.parser.Visit(func(f *flag.Flag) { jsonGiven = jsonGiven || f.Name == "json" })
	return paths, p.ChooseFormat(p.output, jsonGiven)
}

func (p *program) printHelp() {
	for line := range strings.Lines(usage) {
		p.Say("%s", strings.TrimSuffix(line, "\n"))
	}
	var rows [][]string
	p.parser.VisitAll(func(f *flag.Flag) {
		if value, help := flag.UnquoteUsage(f); help != "" {
			rows = append(rows, []string{fmt.Sprintf("  --%s %s", f.Name, value), help})
		}
	})
	p.Table(rows)
}

// strictFlags refuses what would silently turn a check off: a value that an unset variable
// has left empty, and a second value in place of a first.
type strictFlags struct{ *flag.FlagSet }

func (s strictFlags) StringVar(p *string, name, _, usage string) {
	s.Func(name, usage, func(value string) error {
		if value == "" {
			return errors.New("it is empty")
		}
		if *p != "" && *p != value {
			return errors.New("it is given twice, and takes one value")
		}
		*p = value
		return nil
	})
}
