// Package git runs the git program for what keyturn needs of a repository.
package git

import (
	"bytes"
	"cmp"
	"context"
	"os"
	"os/exec"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
)

// A Repo is a folder in a git work tree.
type Repo struct {
	dir   string
	index string // GIT_INDEX_FILE, if not the repository's own
}

// At returns the repository that dir lies in, without looking at it.
func At(dir string) Repo { return Repo{dir: dir} }

// locking are the commands that leave a lock file in the way of every later git
// if they are killed. They are quick, and are left to finish if keyturn is.
var locking = []string{"update-index", "update-ref"}

func (r Repo) command(ctx context.Context, stdin string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "git", args...)
	cmd.Dir = r.dir
	cmd.Stdin = strings.NewReader(stdin)
	// A partial clone must not fetch, and a replacement must not pass for the object itself.
	cmd.Env = append(os.Environ(), "GIT_OPTIONAL_LOCKS=0", "GIT_NO_LAZY_FETCH=1", "GIT_NO_REPLACE_OBJECTS=1")
	if r.index != "" {
		cmd.Env = append(cmd.Env, "GIT_INDEX_FILE="+r.index)
	}
	if slices.Contains(locking, args[0]) {
		detach(cmd)
	}
	return cmd
}

// git runs a command to its end, and returns what it printed.
func (r Repo) git(ctx context.Context, stdin string, args ...string) (string, error) {
	cmd := r.command(ctx, stdin, args...)
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		said := strings.Join(strings.Fields(stderr.String()), " ")
		return "", fault.New(fault.Signing, "git-failed", "git %s: %s", args[0], cmp.Or(said, err.Error())).
			WithHint("mend that, then run the same command again")
	}
	return string(out), nil
}

// line is git for a command that prints one line.
func (r Repo) line(ctx context.Context, stdin string, args ...string) (string, error) {
	out, err := r.git(ctx, stdin, args...)
	return strings.TrimRight(out, "\r\n"), err
}

// Config returns a setting's value, or "" if it has none.
func (r Repo) Config(ctx context.Context, name string) (string, error) {
	return r.line(ctx, "", "config", "--default", "", "--get", name)
}

// Tracked returns the tracked files that have the given name, in any folder.
func (r Repo) Tracked(ctx context.Context, name string) ([]string, error) {
	out, err := r.git(ctx, "", "ls-files", "-z", "--", ":(glob)**/"+name)
	return splitNUL(out), err
}

func splitNUL(s string) []string { return strings.FieldsFunc(s, func(r rune) bool { return r == 0 }) }
