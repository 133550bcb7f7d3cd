package cmdline

import (
	"strings"

	"github.com/keyturn/keyturn/internal/encoding/text"
)

// A Shell writes the commands that are not keyturn's, and so differ from system to system.
type Shell struct{ kind text.Shell }

// Local returns the shell of the system that the program runs on.
func Local() Shell { return Shell{kind: text.LocalShell()} }

// path quotes a path. The commands of cmd.exe would take a slash in it for a switch.
func (sh Shell) path(path string) string {
	path = text.Operand(path)
	if sh.kind == text.Windows {
		path = strings.ReplaceAll(path, "/", `\`)
	}
	return sh.kind.Word(path)
}

// Remove returns the command that removes a file.
func (sh Shell) Remove(path string) string {
	if sh.kind == text.Windows {
		return "del " + sh.path(path)
	}
	return "rm " + sh.path(path)
}

// CopyInto returns what copies files into a folder.
func (sh Shell) CopyInto(dir string, files ...string) string {
	if sh.kind == text.Windows {
		var commands []string
		for _, file := range files {
			commands = append(commands, "copy "+sh.path(file)+" "+sh.path(dir))
		}
		return sh.InTurn(commands...)
	}
	command := "cp"
	for _, file := range files {
		command += " " + sh.path(file)
	}
	return command + " " + sh.path(dir)
}

// InTurn joins commands that are to be run one after the other. On Windows it uses words, since
// cmd.exe and Windows PowerShell have no separator in common.
func (sh Shell) InTurn(commands ...string) string {
	if sh.kind == text.Windows {
		return strings.Join(commands, " and then: ")
	}
	return strings.Join(commands, " && ")
}

// AppendLines returns the command that adds lines to a text file, whose last line may lack its end.
func (sh Shell) AppendLines(path string, lines ...string) string {
	var words []string
	if sh.kind == text.Windows {
		for _, line := range lines {
			words = append(words, text.WindowsString(line))
		}
		return sh.addContent(path) + ` -Value "", ` + strings.Join(words, ", ") + inPowerShell
	}
	for _, line := range lines {
		words = append(words, sh.kind.Word(line))
	}
	return `printf '\n%s\n' ` + strings.Join(words, " ") + " >> " + sh.path(path)
}

// AppendOutput returns the command that adds what another prints to a text file.
func (sh Shell) AppendOutput(path, command string) string {
	if sh.kind == text.Windows {
		return command + " | " + sh.addContent(path) + inPowerShell
	}
	return command + " >> " + sh.path(path)
}

// inPowerShell ends a command that cmd.exe cannot run. It is a comment, so it may be pasted too.
const inPowerShell = " # in PowerShell"

// addContent stands for >>, with which Windows PowerShell would add UTF-16 to a file in UTF-8.
func (sh Shell) addContent(path string) string {
	return "Add-Content -Encoding UTF8 -LiteralPath " + sh.path(path)
}

// A Variable is a setting in a command's environment. An empty value clears it.
type Variable struct{ Name, Value string }

// WithVariables returns a command that runs with variables which are set for it alone.
func (sh Shell) WithVariables(command string, variables ...Variable) string {
	if len(variables) == 0 {
		return command
	}
	var settings string
	if sh.kind == text.Windows {
		for _, v := range variables {
			settings += "$env:" + v.Name + " = " + text.WindowsString(v.Value) + "; "
		}
		// Without a process of their own, the settings would outlast the command.
		return "powershell { " + settings + command + " }" + inPowerShell
	}
	for _, v := range variables {
		settings += v.Name + "="
		if v.Value != "" {
			settings += sh.kind.Word(v.Value)
		}
		settings += " "
	}
	return settings + command
}
