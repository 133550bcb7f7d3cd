package keybook

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// isGitFolder recognises a repository, which git always gives a configuration too.
func isGitFolder(dir string) bool {
	for _, name := range []string{"objects", "refs"} {
		if !isDir(filepath.Join(dir, name)) {
			return false
		}
	}
	config, ok := readSmallText(filepath.Join(dir, "config"))
	return ok && strings.Contains(strings.ToLower(config), "repositoryformatversion") && hasGitHead(dir)
}

func hasGitHead(dir string) bool {
	data, err := fsx.ReadRegular(filepath.Join(dir, "HEAD"), maxGitFile)
	head := strings.TrimSpace(string(data))
	detached := len(head) >= 40 && strings.Trim(head, "0123456789abcdef") == ""
	return err == nil && (detached || strings.HasPrefix(head, "ref: refs/"))
}

// isGitLink recognises the .git file of a submodule or a linked work tree.
func isGitLink(content string) bool {
	content = strings.TrimSpace(content)
	return strings.HasPrefix(content, "gitdir: ") && !strings.ContainsAny(content, "\r\n;&|`$")
}

// gitAttributes are those that git and the usual hosts define.
var gitAttributes = []string{
	"text", "eol", "crlf", "binary", "diff", "merge", "filter", "ident", "delta", "encoding", "working-tree-encoding",
	"whitespace", "conflict-marker-size", "export-ignore", "export-subst", "lockable",
}

// isGitAttributes reports whether content gives attributes to patterns, and does nothing
// else. A line of bare words could as well be a command, so a line that names none of the
// known attributes must begin with something that is plainly a pattern.
func isGitAttributes(content string) bool {
	if strings.HasPrefix(content, "#!") {
		return false
	}
	for line := range strings.Lines(content) {
		words := strings.Fields(line)
		if len(words) == 0 || strings.HasPrefix(words[0], "#") {
			continue
		}
		pattern, attributes := words[0], words[1:]
		if len(attributes) == 0 || slices.ContainsFunc(attributes, isNoAttribute) {
			return false
		}
		if !strings.ContainsAny(pattern, "*[") && !slices.ContainsFunc(attributes, isKnownAttribute) {
			return false
		}
	}
	return true
}

func attributeName(word string) string {
	name, _, _ := strings.Cut(strings.TrimLeft(word, "-!"), "=")
	return name
}

func isNoAttribute(word string) bool {
	const allowed = "abcdefghijklmnopqrstuvwxyz0123456789-_."
	name := strings.ToLower(attributeName(word))
	return name == "" || strings.Trim(name, allowed) != ""
}

func isKnownAttribute(word string) bool {
	name := attributeName(word)
	return slices.Contains(gitAttributes, name) || strings.HasPrefix(name, "linguist-") || strings.HasPrefix(name, "gitlab-")
}
