package app

import (
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// AddHTMLFlag adds --html, for a command that reports.
func AddHTMLFlag(cmd *cobra.Command, path *string) {
	cmd.Flags().StringVar(path, "html", "", "also write the report to `FILE`, as one self-contained page")
}

// WritePage writes the page that --html asks for. It does nothing without a path.
func (a *App) WritePage(path string, render func() ([]byte, error)) error {
	if path == "" {
		return nil
	}
	if _, err := os.Lstat(path); err == nil && !strings.HasPrefix(strings.ToLower(filepath.Ext(path)), ".htm") {
		return core.Usage("--html would replace %s, which is not named as a page", path)
	}
	page, err := render()
	if err != nil {
		return err
	}
	if err := fsx.WriteFile(path, page, 0o644); err != nil {
		return err
	}
	a.Note("Wrote %s.", path)
	return nil
}
