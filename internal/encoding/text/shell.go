package text

import (
	"fmt"
	"path/filepath"
	"runtime"
	"strings"
)

const alphanumeric = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"

// A Shell is the kind of shell into which a user pastes a command.
type Shell int

const (
	// POSIX is sh, bash, zsh and their like.
	POSIX Shell = iota
	// Windows is PowerShell and, wherever one spelling suits both, cmd.exe.
	Windows
)

// LocalShell returns the shell of the system that the program runs on.
func LocalShell() Shell {
	if runtime.GOOS == "windows" {
		return Windows
	}
	return POSIX
}

// ShellWord returns s as one argument of the local shell, for commands that a user
// will paste.
func ShellWord(s string) string { return LocalShell().Word(s) }

// Word returns s as one argument.
func (sh Shell) Word(s string) string {
	if sh == Windows {
		return windowsWord(s)
	}
	return posixWord(s)
}

func posixWord(s string) string {
	const plain = alphanumeric + "@%+=:,./_-"
	if s != "" && s[0] != '=' && strings.Trim(s, plain) == "" { // zsh expands a leading =
		return s
	}
	if Printable(s) != s {
		return octalQuote(s)
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}

// octalQuote writes s as $'...' in printable ASCII, so that it survives being shown.
func octalQuote(s string) string {
	quoted := []byte("$'")
	for _, c := range []byte(s) {
		if c < ' ' || c > '~' || c == '\'' || c == '\\' {
			quoted = fmt.Appendf(quoted, `\%03o`, c)
		} else {
			quoted = append(quoted, c)
		}
	}
	return string(quoted) + "'"
}

// ShellPath is [ShellWord] for a path, which must not be taken for a flag.
func ShellPath(path string) string {
	return ShellWord(Operand(path))
}

// Operand returns a path in a form that a command cannot take for a flag. It does not quote.
func Operand(path string) string {
	if strings.HasPrefix(path, "-") {
		return "." + string(filepath.Separator) + path
	}
	return path
}

// InHome returns how the local shell names something in the user's home folder.
func InHome(name string) string {
	if LocalShell() == Windows {
		return `%USERPROFILE%\` + name
	}
	return "~/" + name
}
