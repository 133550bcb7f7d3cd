package cli

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

// argumentsAfterExpansion returns what a command would be run with on Windows.
func argumentsAfterExpansion(t *testing.T, line string) (got []string, err error) {
	t.Helper()
	cmd, args, err := Commands().Find(strings.Fields(line))
	if err != nil {
		t.Fatal(err)
	}
	if err := cmd.ParseFlags(args); err != nil {
		t.Fatal(err)
	}
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		got = args
		return nil
	}
	if err := runWithPatternsExpanded(cmd, cmd.Flags().Args()); err != nil {
		return nil, err
	}
	err = cmd.RunE(cmd, nil)
	return got, err
}

func TestOnlyPathsAreExpanded(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, name := range []string{"a.zip", "b.zip", "audit.jsonl", "-"} {
		if err := os.WriteFile(name, nil, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	for line, want := range map[string]string{
		"sign *.zip audit.jsonl --key *":     "a.zip b.zip audit.jsonl",
		"sign - --name *.zip":                "-",
		"sign ?":                             filepath.FromSlash("./-"),
		"verify *.jsonl *.zip":               "audit.jsonl a.zip b.zip",
		"seal *.zip":                         "a.zip b.zip",
		"withdraw a.* --reason why?":         "a.zip",
		"impact *.zip *.zip":                 "*.zip a.zip b.zip",
		"artifact verify a.*":                "a.zip",
		"chain log *.jsonl --type *.zip":     "audit.jsonl",
		"chain verify postgres://db?chain=a": "postgres://db?chain=a",
		"keys import a.* *.zip":              "a.zip *.zip",
		"keys export *.zip":                  "*.zip",
		"keys attach vault-kv:a?mount=b":     "vault-kv:a?mount=b",
		"identity init *.zip":                "*.zip",
		"request http://localhost/?a=*":      "http://localhost/?a=*",
	} {
		got, err := argumentsAfterExpansion(t, line)
		if err != nil || !slices.Equal(got, strings.Fields(want)) {
			t.Errorf("%s is run with %q, %v; want %s", line, got, err, want)
		}
	}
	for line, want := range map[string]string{
		"verify a.zip *.tar": "*.tar: no file matches",
		"chain verify *.zip": "accepts 1 arg(s), received 2",
	} {
		if _, err := argumentsAfterExpansion(t, line); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v, want %s", line, err, want)
		}
	}
}
