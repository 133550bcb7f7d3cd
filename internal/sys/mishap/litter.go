// Package mishap recognises what systems and hosts commonly do to files, so that
// an error can name its true cause. It only explains: nothing that it finds makes
// a check pass.
package mishap

import (
	"strings"
)

// A litterRule says what leaves the files whose names match its patterns.
type litterRule struct {
	origin   string
	patterns []string // in lower case; one * stands for anything
}

var litterRules = []litterRule{
	{"the macOS Finder", []string{".ds_store", ".localized", "icon\r", ".volumeicon.icns"}},
	{"macOS, to hold another file's attributes in an archive or on a foreign disk", []string{"._*", "__macosx", ".appledouble"}},
	{"macOS", []string{".spotlight-v100", ".trashes", ".fseventsd", ".temporaryitems"}},
	{"Windows Explorer", []string{"thumbs.db", "ehthumbs.db", "desktop.ini", "$recycle.bin", "system volume information"}},
	{"Windows, to mark a download", []string{"*:zone.identifier", "*\uf03azone.identifier"}},
	{"an office program, while a document is open", []string{"~$*", ".~lock.*#"}},
	{"the editor Vim", []string{".*.swp", ".*.swo", ".*.swn", ".*.un~"}},
	{"the editor Emacs", []string{"#*#", ".#*"}},
	{"an editor, as a backup", []string{"*~", "*.bak"}},
	{"an editor, for its settings", []string{".idea", ".vscode"}},
	{"git, or patch, after a merge", []string{"*.orig", "*.rej"}},
	{"git", []string{".git"}},
	{"a Linux file manager", []string{".directory", ".trash-*"}},
	{"a browser, for a download that is not complete", []string{"*.crdownload", "*.part"}},
	{"a keyturn command that was cut off", []string{".keyturn-*.tmp"}},
}

// Litter reports whether a file is of a kind that a system or a program leaves
// behind unasked, or lies in such a folder. The path is relative, with slashes.
// The origin completes the words "left by".
func Litter(slashPath string) (origin string, ok bool) {
	for name := range strings.SplitSeq(strings.ToLower(slashPath), "/") {
		for _, rule := range litterRules {
			if rule.matches(name) {
				return rule.origin, true
			}
		}
	}
	return "", false
}

func (r litterRule) matches(name string) bool {
	for _, pattern := range r.patterns {
		prefix, suffix, hasStar := strings.Cut(pattern, "*")
		if !hasStar && name == pattern {
			return true
		}
		if rest, ok := strings.CutPrefix(name, prefix); hasStar && ok && strings.HasSuffix(rest, suffix) {
			return true
		}
	}
	return false
}
