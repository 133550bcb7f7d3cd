package impact

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
)

// command returns the shell's line that runs keyturn with the arguments.
func command(args ...string) string {
	words := []string{"keyturn"}
	for _, arg := range args {
		words = append(words, text.ShellWord(arg))
	}
	return strings.Join(words, " ")
}

// replacementFor names the key that is to take over from old. It also returns the command
// that makes that key, unless the caller holds it already.
func (a *assessment) replacementFor(old *key.PublicKey) (name string, create []string) {
	name = "after-" + old.ID()
	if slices.ContainsFunc(a.query.Held, func(k HeldKey) bool { return k.Name == name }) {
		return name, nil
	}
	if old.Equal(a.heldLeaked.Public) {
		return name, []string{command("keys", "new", name, "--after", a.heldLeaked.Name)}
	}
	algorithm := strings.ToLower(string(old.Algorithm()))
	return name, []string{command("keys", "new", name, "--algorithm", algorithm)}
}

// shortPath makes an absolute path relative, if it lies at or below the working folder.
func shortPath(path string) string {
	here, err := fsx.Abs(".")
	if err != nil {
		return path
	}
	relative, err := filepath.Rel(here, path)
	if err != nil || !filepath.IsLocal(relative) {
		return path
	}
	return relative
}
