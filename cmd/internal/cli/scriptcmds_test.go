package cli

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

// scriptCommands are what scripts have beside testscript's own. Another test file
// adds to them in its init function.
//
// A MEMBER is a path into the JSON on stdout, such as atoms.0.id; a last step of
// "length" counts an array. A string is given bare, and all else as compact JSON.
var scriptCommands = map[string]func(*testscript.TestScript, bool, []string){
	"exits":   scriptCommand("CODE PROGRAM [ARG...]", 2, cmdExits),
	"fails":   scriptCommand("CODE REASON ARG...", 3, cmdFails),
	"member":  scriptCommand("MEMBER VALUE", 2, cmdMember),
	"capture": scriptCommand("VARIABLE MEMBER", 2, func(ts *testscript.TestScript, args []string) { ts.Setenv(args[0], member(ts, args[1])) }),
	"replace": scriptCommand("[-re] FILE OLD NEW", 3, cmdReplace),
	"needs":   scriptCommand("vectors|PROGRAM...", 1, cmdNeeds),
	"user":    scriptCommand("NAME", 1, cmdUser),
	"copytree": scriptCommand("FROM TO", 2, func(ts *testscript.TestScript, args []string) {
		ts.Check(os.CopyFS(ts.MkAbs(args[1]), os.DirFS(ts.MkAbs(args[0]))))
	}),
	"atom": scriptCommand("CATALOG/CLASS/SLUG...", 1, cmdAtom),

	// unchanged requires $WORK and all homes to be as they were at the last snapshot.
	"snapshot": scriptCommand("", 0, func(ts *testscript.TestScript, _ []string) { ts.Setenv("SNAPSHOT", listFiles(ts)) }),
	"unchanged": scriptCommand("", 0, func(ts *testscript.TestScript, _ []string) {
		if before, after := ts.Getenv("SNAPSHOT"), listFiles(ts); before != after {
			ts.Fatalf("files have changed from\n%s\nto\n%s", before, after)
		}
	}),
}

func scriptCommand(form string, minArgs int, run func(*testscript.TestScript, []string)) func(*testscript.TestScript, bool, []string) {
	return func(ts *testscript.TestScript, negated bool, args []string) {
		if negated || len(args) < minArgs {
			ts.Fatalf("the command cannot be negated, and takes: %s", form)
		}
		run(ts, args)
	}
}

// cmdExits runs a program, which must end with exactly that code.
func cmdExits(ts *testscript.TestScript, args []string) {
	code := 0
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		code, err = exit.ExitCode(), nil
	}
	if ts.Check(err); strconv.Itoa(code) != args[0] {
		ts.Fatalf("exit code %d, want %s", code, args[0])
	}
}

// cmdFails runs keyturn --json ARG..., which must end with that exit code, give
// that reason first, and say something on stderr.
func cmdFails(ts *testscript.TestScript, args []string) {
	cmdExits(ts, append([]string{args[0], "keyturn", "--json"}, args[2:]...))
	cmdMember(ts, []string{"ok", "false"})
	cmdMember(ts, []string{"errors.0.code", args[1]})
	if ts.ReadFile("stderr") == "" {
		ts.Fatalf("nothing on stderr")
	}
}

func cmdMember(ts *testscript.TestScript, args []string) {
	if got := member(ts, args[0]); got != args[1] {
		ts.Fatalf("%s is %s, want %s", args[0], got, args[1])
	}
}

func member(ts *testscript.TestScript, path string) string {
	value := jsontext.Value(ts.ReadFile("stdout"))
	for step := range strings.SplitSeq(path, ".") {
		var object map[string]jsontext.Value
		if value.Kind() == '[' {
			var array []jsontext.Value
			ts.Check(json.Unmarshal(value, &array))
			object = map[string]jsontext.Value{"length": jsontext.Value(strconv.Itoa(len(array)))}
			for i, element := range array {
				object[strconv.Itoa(i)] = element
			}
		} else {
			ts.Check(json.Unmarshal(value, &object))
		}
		if value = object[step]; value == nil {
			ts.Fatalf("the JSON has no %s", path)
		}
	}
	var s string
	if value.Kind() == '"' {
		ts.Check(json.Unmarshal(value, &s))
		return s
	}
	ts.Check(value.Compact())
	return string(value)
}

// cmdReplace replaces each OLD in a file, which must have one. With -re, OLD is a
// regular expression and NEW may hold ${1}. \n, \r and \e stand for those bytes.
func cmdReplace(ts *testscript.TestScript, args []string) {
	unescape := strings.NewReplacer(`\n`, "\n", `\r`, "\r", `\e`, "\x1b").Replace
	replace := (*regexp.Regexp).ReplaceAllLiteralString
	pattern := regexp.QuoteMeta(unescape(args[1]))
	if args[0] == "-re" && len(args) == 4 {
		args, replace, pattern = args[1:], (*regexp.Regexp).ReplaceAllString, args[2]
	}
	old, err := regexp.Compile(pattern)
	ts.Check(err)
	content := ts.ReadFile(args[0])
	if !old.MatchString(content) {
		ts.Fatalf("%s has no %s", args[0], args[1])
	}
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(replace(old, content, unescape(args[2]))), 0o644))
}

// cmdNeeds skips the script unless the programs are there. "vectors" stands for
// the outside test data, and sets $VECTORS.
func cmdNeeds(ts *testscript.TestScript, args []string) {
	for _, name := range args {
		if name == "vectors" {
			ts.Setenv("VECTORS", testenv.Vectors(scriptTest(ts)))
		} else {
			testenv.Program(scriptTest(ts), name)
		}
	}
}

// cmdUser switches to the home, passphrase and git settings of another user.
func cmdUser(ts *testscript.TestScript, args []string) {
	home := filepath.Join(ts.Getenv("HOMES"), args[0])
	ts.Check(makeHome(home))
	for _, variable := range userEnv(home) {
		name, value, _ := strings.Cut(variable, "=")
		ts.Setenv(name, value)
	}
}

func cmdAtom(ts *testscript.TestScript, ids []string) {
	for _, id := range ids {
		writeAtom(scriptTest(ts), ts.MkAbs("."), id)
	}
}

// writeAtom writes a draft to compositions/CLASS/SLUG@1.0.0, with an asset spec.md.
func writeAtom(t testing.TB, root, id string) {
	t.Helper()
	_, name, _ := strings.Cut(id, "/")
	dir := filepath.Join(root, "compositions", name+"@1.0.0")
	envelope := fmt.Sprintf(`# A comment.
id           = %q
version      = "1.0.0"
content_hash = ""
lifecycle    = "draft"
created_at   = "2026-01-01T00:00:00Z"

[spec]
asset = "spec.md"
`, id)
	if err := errors.Join(os.MkdirAll(dir, 0o755),
		os.WriteFile(filepath.Join(dir, "atom.toml"), []byte(envelope), 0o644),
		os.WriteFile(filepath.Join(dir, "spec.md"), []byte("The text of "+id+"\n"), 0o644)); err != nil {
		t.Fatal(err)
	}
}

func listFiles(ts *testscript.TestScript) string {
	var list strings.Builder
	for _, root := range []string{ts.Getenv("WORK"), ts.Getenv("HOMES")} {
		ts.Check(filepath.WalkDir(root, func(path string, e fs.DirEntry, err error) error {
			if err == nil && e.Type().IsRegular() {
				fmt.Fprintf(&list, "%.8x %s\n", sha256.Sum256([]byte(ts.ReadFile(path))), path)
			}
			return err
		}))
	}
	return list.String()
}
