package core

import (
	"slices"
	"strings"
)

// This file is what both programs do with their arguments, whichever parser has read them.

// AsksForJSON looks through arguments that could not be parsed.
func AsksForJSON(args []string) bool {
	for i, arg := range args {
		switch {
		case arg == "--":
			return false
		case arg == "--json", arg == "--output=json", arg == "json" && i > 0 && args[i-1] == "--output":
			return true
		}
	}
	return false
}

// ChooseFormat applies --output. jsonGiven says whether --json was given, with either value.
func (b *Base) ChooseFormat(format string, jsonGiven bool) error {
	switch strings.ToLower(format) {
	case "json":
		b.JSON = true
	case "text", "":
	default:
		return Usage("--output is json or text, not %q", format)
	}
	b.FormatChosen = format != "" || jsonGiven
	return nil
}

// CheckNoneEmpty refuses an argument that an unset variable has left empty. It would
// otherwise be taken for the current folder, or for a default.
func CheckNoneEmpty(args []string) error {
	if i := slices.Index(args, ""); i >= 0 {
		return Usage("argument %d is empty", i+1).
			WithHint("check the variable that it comes from; the current folder is written as a dot")
	}
	return nil
}
