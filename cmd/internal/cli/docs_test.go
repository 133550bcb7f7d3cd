package cli

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

// pageScript returns a shell script that follows a page. It runs the commands of the console
// blocks, and writes each block that has "title=FILE" after its language to that file.
func pageScript(page string) (script string, commands int) {
	const (
		inText = iota
		inConsole
		inFile
		inOtherBlock
	)
	state := inText
	continued := false
	for line := range strings.Lines(page) {
		trimmed := strings.TrimSpace(line)
		isFence := strings.HasPrefix(trimmed, "```")
		command, isPrompted := strings.CutPrefix(trimmed, "$ ")
		_, file, hasTitle := strings.Cut(trimmed, " title=")
		switch {
		case isFence && state == inFile:
			script += "END-OF-FILE\n"
			state = inText
		case isFence && state != inText:
			state = inText
		case trimmed == "```console":
			state = inConsole
		case isFence && hasTitle:
			script += fmt.Sprintf("mkdir -p %q && cat > %q <<'END-OF-FILE'\n", filepath.Dir(file), file)
			state = inFile
		case isFence:
			state = inOtherBlock
		case state == inFile:
			script += line
		case state == inConsole && (isPrompted || continued):
			script += command + "\n"
			continued = strings.HasSuffix(trimmed, `\`)
			if !continued {
				script += "(exit $?)\n" // set -e passes over a failure inside "a && b"
				commands++
			}
		}
	}
	return script, commands
}

// manualPages returns the README and each page of the manual, relative to the module's root.
func manualPages(t *testing.T) []string {
	t.Helper()
	pages := []string{"README.md"}
	for _, pattern := range []string{"docs/*.md", "docs/*/*.md"} {
		found, err := fs.Glob(os.DirFS(testenv.Root()), pattern)
		if err != nil || len(found) == 0 {
			t.Fatalf("%s: %d pages, %v", pattern, len(found), err)
		}
		pages = append(pages, found...)
	}
	return pages
}

func readPage(t *testing.T, page string) string {
	t.Helper()
	return string(mustRead(t, filepath.Join(testenv.Root(), page)))
}

// pageEnv returns the environment for a page's script, and skips if that needs an absent program.
func pageEnv(t *testing.T, script string) []string {
	t.Helper()
	for _, program := range []string{"curl", "git", "minisign", "sha256sum", "ssh-keygen"} {
		if strings.Contains(script, program+" ") {
			testenv.Program(t, program)
		}
	}
	env := append(newUser(t), "CLONE="+testenv.Root())
	if !strings.Contains(script, "go mod ") {
		return env
	}
	// The page's own module is built from the caches of this one, without the network.
	names := []string{"GOCACHE", "GOMODCACHE", "GOFLAGS", "CGO_ENABLED"}
	values, err := exec.CommandContext(t.Context(), testenv.Program(t, "go"), append([]string{"env"}, names...)...).Output()
	if err != nil {
		t.Fatal(err)
	}
	for i, value := range strings.Split(string(values), "\n")[:len(names)] {
		env = append(env, names[i]+"="+value)
	}
	return append(env, "GOPROXY=off", "GOSUMDB=off", "GOTOOLCHAIN=local")
}

func TestCommandsInDocsSucceed(t *testing.T) {
	t.Parallel()
	bash := testenv.Program(t, "bash")
	for _, page := range manualPages(t) {
		script, commands := pageScript(readPage(t, page))
		if commands == 0 && strings.Contains(page, "how-to") {
			t.Errorf("%s has no command to run", page)
		}
		if commands == 0 {
			continue
		}
		t.Run(filepath.Base(page), func(t *testing.T) {
			t.Parallel()
			cmd := exec.CommandContext(t.Context(), bash, "-euxo", "pipefail", "-c", script)
			cmd.Env = pageEnv(t, script)
			cmd.Dir = filepath.Join(t.TempDir(), "project") // a page may use the folder above too
			if err := os.Mkdir(cmd.Dir, 0o700); err != nil {
				t.Fatal(err)
			}
			if out, err := cmd.CombinedOutput(); err != nil {
				t.Errorf("%v\n%s", err, out)
			}
		})
	}
}

// anchorsOf returns the anchors that a renderer gives to a page's headings.
func anchorsOf(page string) []string {
	var anchors []string
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)$`).FindAllStringSubmatch(page, -1) {
		kept := regexp.MustCompile(`[^a-z0-9 _-]`).ReplaceAllString(strings.ToLower(heading[1]), "")
		anchors = append(anchors, strings.ReplaceAll(kept, " ", "-"))
	}
	return anchors
}

func TestLinksInDocsLeadSomewhere(t *testing.T) {
	t.Parallel()
	link := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`)
	linked := map[string]bool{"README.md": true}
	for _, page := range append(manualPages(t), "CONTRIBUTING.md", "SECURITY.md") {
		for _, match := range link.FindAllStringSubmatch(readPage(t, page), -1) {
			target := page
			if match[1] != "" {
				target = path.Join(path.Dir(page), match[1])
				linked[target] = true
			}
			if _, err := os.Stat(filepath.Join(testenv.Root(), target)); err != nil {
				t.Errorf("%s links to %s, which does not exist", page, target)
			} else if anchor := match[2]; anchor != "" && !slices.Contains(anchorsOf(readPage(t, target)), anchor) {
				t.Errorf("%s links to #%s in %s, which has no such heading", page, anchor, target)
			}
		}
	}
	for _, page := range manualPages(t) {
		if !linked[page] {
			t.Errorf("no page links to %s", page)
		}
	}
}

func TestEveryCommandHasAnExample(t *testing.T) {
	t.Parallel()
	var check func(*cobra.Command)
	check = func(cmd *cobra.Command) {
		_, examples, _ := strings.Cut(cmd.UsageString(), "\nExamples:\n")
		examples, _, _ = strings.Cut(examples, "\n\n")
		if !strings.Contains(examples, cmd.CommandPath()) {
			t.Errorf("%s --help has no example of the command", cmd.CommandPath())
		}
		for _, sub := range cmd.Commands() {
			check(sub)
		}
	}
	check(Commands())
}
