package git

import (
	"cmp"
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// A SignFunc returns the armoured signature of a commit.
type SignFunc func(object []byte) ([]byte, error)

// Commit makes one signed commit of those of the paths that differ from HEAD and
// are not ignored. They are relative to the Repo's folder, with slashes. Whatever
// else is staged stays staged. It returns "" if there is nothing to commit.
//
// The commit is built from plumbing, since "git commit" would start another
// keyturn, which would have to unlock the key again. Hooks do not run.
func (r Repo) Commit(ctx context.Context, paths []string, subject string, sign SignFunc) (string, error) {
	changed, err := r.changed(ctx, paths)
	if err != nil || len(changed) == 0 {
		return "", err
	}
	list := strings.Join(changed, "\x00") + "\x00"
	head, _ := r.line(ctx, "", "rev-parse", "-q", "--verify", "HEAD") // empty before the first commit
	object, err := r.unsignedCommit(ctx, head, list, subject)
	if err != nil {
		return "", err
	}
	armoured, err := sign([]byte(object))
	if err != nil {
		return "", err
	}
	header := "gpgsig "
	if tree, _, _ := strings.Cut(object, "\n"); len(tree) == len("tree ")+64 {
		header = "gpgsig-sha256 "
	}
	header += strings.ReplaceAll(strings.TrimSpace(string(armoured)), "\n", "\n ")
	signed := strings.Replace(object, "\n\n", "\n"+header+"\n\n", 1)
	commit, err := r.line(ctx, signed, "hash-object", "-t", "commit", "-w", "--stdin")
	if err != nil {
		return "", err
	}
	if err := r.stage(ctx, list); err != nil {
		return "", err
	}
	title, _, _ := strings.Cut(subject, "\n")
	if _, err = r.git(ctx, "", "update-ref", "-m", "commit: "+title, "HEAD", commit, head); err != nil {
		return "", err
	}
	return commit, nil
}

func (r Repo) changed(ctx context.Context, paths []string) ([]string, error) {
	prefix, err := r.line(ctx, "", "rev-parse", "--show-prefix")
	if err != nil {
		return nil, err
	}
	status, err := r.git(ctx, "", "status", "--porcelain", "-z", "--no-renames", "--untracked-files=all", "--", ".")
	if err != nil {
		return nil, err
	}
	dirty := map[string]bool{}
	for _, entry := range splitNUL(status) {
		dirty[entry[len("XY "):]] = true
	}
	return slices.DeleteFunc(slices.Clone(paths), func(p string) bool { return !dirty[prefix+p] }), nil
}

// stage waits a while for the index's lock, which git itself does not.
func (r Repo) stage(ctx context.Context, list string) error {
	for pause := 10 * time.Millisecond; ; pause *= 2 {
		_, err := r.git(ctx, list, "update-index", "--add", "--remove", "-z", "--stdin")
		if err == nil || !strings.Contains(err.Error(), "index.lock") || pause > time.Second {
			return err
		}
		time.Sleep(pause)
	}
}

// makeScratch makes an empty folder inside git's own. It has a fixed name and is
// locked, so that what a killed run left there is cleared by the next.
func (r Repo) makeScratch(ctx context.Context) (dir string, remove func(), err error) {
	gitDir, err := r.line(ctx, "", "rev-parse", "--absolute-git-dir")
	if err != nil {
		return "", nil, err
	}
	unlock, err := fsx.LockDir(ctx, gitDir)
	if err != nil {
		return "", nil, err
	}
	dir = filepath.Join(gitDir, "keyturn-index")
	remove = func() {
		_ = os.RemoveAll(dir) // what stays is cleared by the next run
		unlock()
	}
	err = os.RemoveAll(dir)
	if err == nil {
		err = os.Mkdir(dir, 0o700)
	}
	if err != nil {
		remove()
		return "", nil, fault.From(err, fault.Signing, "write-failed").
			WithHint("mend that, then run the same command again")
	}
	return dir, remove, nil
}

// unsignedCommit returns the text of a commit of head's tree with the listed
// files as they are now.
func (r Repo) unsignedCommit(ctx context.Context, head, list, subject string) (string, error) {
	scratch, remove, err := r.makeScratch(ctx)
	if err != nil {
		return "", err
	}
	defer remove()
	r.index = filepath.Join(scratch, "index")
	if _, err := r.git(ctx, "", "read-tree", cmp.Or(head, "--empty")); err != nil {
		return "", err
	}
	if err := r.stage(ctx, list); err != nil {
		return "", err
	}
	tree, err := r.line(ctx, "", "write-tree")
	if err != nil {
		return "", err
	}
	args := []string{"commit-tree", "--no-gpg-sign", tree}
	if head != "" {
		args = append(args, "-p", head)
	}
	commit, err := r.line(ctx, subject, args...)
	if err != nil {
		return "", err
	}
	return r.git(ctx, "", "cat-file", "commit", commit)
}

// Ready checks that a commit could be made: there is a work tree, git knows who
// the user is, and no merge is under way.
func (r Repo) Ready(ctx context.Context) error {
	probes := [][]string{{"rev-parse", "--show-toplevel"}, {"var", "GIT_COMMITTER_IDENT"}, {"var", "GIT_AUTHOR_IDENT"}}
	for _, args := range probes {
		if _, err := r.git(ctx, "", args...); err != nil {
			return fault.From(err, fault.Usage, "git-failed").WithKind(fault.Usage).
				WithHint("mend that, or leave out --commit")
		}
	}
	if _, err := r.git(ctx, "", "rev-parse", "-q", "--verify", "MERGE_HEAD"); err == nil {
		return fault.New(fault.Usage, "git-failed", "a merge is under way").
			WithHint("finish it first, or leave out --commit")
	}
	return nil
}
