package cli

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

// consoleCommands returns the commands in a page's console blocks.
func consoleCommands(page string) (commands []string) {
	inBlock, continued := false, false
	for line := range strings.Lines(page) {
		line = strings.TrimSpace(line)
		command, prompted := strings.CutPrefix(line, "$ ")
		switch {
		case strings.HasPrefix(line, "```"):
			inBlock, continued = line == "```console", false
			continue
		case continued:
			commands[len(commands)-1] += "\n" + line
		case inBlock && prompted:
			commands = append(commands, command)
		default:
			continue
		}
		continued = strings.HasSuffix(line, `\`)
	}
	return commands
}

func TestCommandsInDocsSucceed(t *testing.T) {
	t.Parallel()
	bash := testenv.Program(t, "bash")
	docs, _ := filepath.Glob(filepath.Join(testenv.Root(), "docs", "*.md"))
	readme, _ := filepath.Glob(filepath.Join(testenv.Root(), "README.md"))
	found := 0
	for _, path := range append(readme, docs...) {
		page, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		commands := consoleCommands(string(page))
		if found += len(commands); commands == nil {
			continue
		}
		t.Run(filepath.Base(path), func(t *testing.T) {
			t.Parallel()
			// set -e passes over a failure inside "a && b", so each status is checked too.
			script := strings.Join(append(commands, ""), "\n(exit $?)\n")
			cmd := exec.CommandContext(t.Context(), bash, "-euxo", "pipefail", "-c", script)
			cmd.Dir, cmd.Env = t.TempDir(), newUser(t)
			if out, err := cmd.CombinedOutput(); err != nil {
				t.Errorf("%v\n%s", err, out)
			}
		})
	}
	if found == 0 {
		t.Error("no page has a console block")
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
