// Manpages writes keyturn's manual pages and shell completions into a folder.
//
// Usage:
//
//	go run ./internal/manpages DIR VERSION
package main

import (
	"errors"
	"log"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"

	"github.com/keyturn/keyturn/cmd/internal/cli"
)

func main() {
	if log.SetFlags(0); len(os.Args) != 3 {
		log.Fatal("usage: manpages DIR VERSION")
	}
	man, completions := filepath.Join(os.Args[1], "man", "man1"), filepath.Join(os.Args[1], "completions")
	root := cli.Commands()
	root.DisableAutoGenTag = true
	if err := errors.Join(os.MkdirAll(man, 0o755), os.MkdirAll(completions, 0o755),
		root.GenBashCompletionFileV2(filepath.Join(completions, "keyturn.bash"), true),
		root.GenZshCompletionFile(filepath.Join(completions, "_keyturn")),
		root.GenFishCompletionFile(filepath.Join(completions, "keyturn.fish"), true),
		root.GenPowerShellCompletionFileWithDesc(filepath.Join(completions, "keyturn.ps1")),
		doc.GenManTree(plain(root), &doc.GenManHeader{Section: "1", Source: "keyturn " + os.Args[2], Manual: "keyturn manual"}, man),
	); err != nil {
		log.Fatal(err)
	}
}

// plain keeps help texts from being read as Markdown.
func plain(cmd *cobra.Command) *cobra.Command {
	cmd.Long = strings.NewReplacer("*", `\*`, "_", `\_`, "<", `\<`).Replace(cmd.Long)
	for _, sub := range cmd.Commands() {
		plain(sub)
	}
	return cmd
}
