package cmdline

import (
	"testing"

	"github.com/keyturn/keyturn/internal/encoding/text"
)

func TestCommandsSuitTheShell(t *testing.T) {
	for _, test := range []struct {
		write          func(Shell) string
		posix, windows string
	}{
		{
			write:   func(sh Shell) string { return sh.Remove("my home/seen") },
			posix:   `rm 'my home/seen'`,
			windows: `del "my home\seen"`,
		},
		{
			write:   func(sh Shell) string { return sh.CopyInto("old copy", "new/a", "new/b") },
			posix:   `cp new/a new/b 'old copy'`,
			windows: `copy new\a "old copy" and then: copy new\b "old copy"`,
		},
		{
			write:   func(sh Shell) string { return sh.InTurn("keyturn a", "keyturn b") },
			posix:   `keyturn a && keyturn b`,
			windows: `keyturn a and then: keyturn b`,
		},
		{
			write:   func(sh Shell) string { return sh.AppendLines("list", "/a -text", "b") },
			posix:   `printf '\n%s\n' '/a -text' b >> list`,
			windows: `Add-Content -Encoding UTF8 -LiteralPath list -Value "", "/a -text", "b" # in PowerShell`,
		},
		{
			write:   func(sh Shell) string { return sh.AppendOutput("deny.txt", "echo a") },
			posix:   `echo a >> deny.txt`,
			windows: `echo a | Add-Content -Encoding UTF8 -LiteralPath deny.txt # in PowerShell`,
		},
		{
			write:   func(sh Shell) string { return sh.WithVariables("vault read") },
			posix:   `vault read`,
			windows: `vault read`,
		},
		{
			write: func(sh Shell) string {
				return sh.WithVariables("vault read", Variable{"A", "x y"}, Variable{"B", ""})
			},
			posix:   `A='x y' B= vault read`,
			windows: `powershell { $env:A = "x y"; $env:B = ""; vault read } # in PowerShell`,
		},
	} {
		if got := test.write(Shell{kind: text.POSIX}); got != test.posix {
			t.Errorf("got %s, want %s", got, test.posix)
		}
		if got := test.write(Shell{kind: text.Windows}); got != test.windows {
			t.Errorf("got %s, want %s", got, test.windows)
		}
	}
}
