//go:build unix

package cli

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

// A site is a catalog in a git repository, and its maintainer's keystore.
type site struct {
	t   *testing.T
	dir string // holds "catalog" and "home"
	env []string
}

func newSite(t *testing.T, env []string) site {
	dir := t.TempDir()
	return site{t, dir, append(slices.Clone(env), "KEYTURN_HOME="+filepath.Join(dir, "home"))}
}

func (s site) command(line string) *exec.Cmd {
	words := strings.Fields(line)
	cmd := exec.Command(words[0], words[1:]...)
	cmd.Dir, cmd.Env = filepath.Join(s.dir, "catalog"), s.env
	return cmd
}

func (s site) run(line string) string {
	s.t.Helper()
	var stderr strings.Builder
	cmd := s.command(line)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		s.t.Fatalf("%s: %v\n%s%s", line, err, out, &stderr)
	}
	return strings.TrimSpace(string(out))
}

func (s site) expect(line, want string) {
	s.t.Helper()
	if got := s.run(line); got != want {
		s.t.Errorf("%s gives\n%s\nwant\n%s", line, got, want)
	}
}

func (s site) write(name string) {
	s.t.Helper()
	if err := os.WriteFile(filepath.Join(s.dir, "catalog", name), []byte(name), 0o644); err != nil {
		s.t.Fatal(err)
	}
}

func (s site) clone(t *testing.T) site {
	c := newSite(t, s.env)
	if err := os.CopyFS(c.dir, os.DirFS(s.dir)); err != nil {
		t.Fatal(err)
	}
	return c
}

func (s site) keys() (ids []string) {
	s.t.Helper()
	var list struct {
		Keys []struct {
			ID string `json:"id"`
		} `json:"keys"`
	}
	if err := json.Unmarshal([]byte(s.run("keyturn keys list --json")), &list); err != nil {
		s.t.Fatal(err)
	}
	for _, k := range list.Keys {
		ids = append(ids, k.ID)
	}
	return ids
}

// killWhen starts a command, and kills its process group once the moment has
// come. It reports whether the command was still running then.
func (s site) killWhen(line string, moment func(elapsed time.Duration) bool) bool {
	cmd := s.command(line)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		s.t.Fatal(err)
	}
	start, ended := time.Now(), make(chan error, 1)
	go func() { ended <- cmd.Wait() }()
	for len(ended) == 0 && !moment(time.Since(start)) {
		time.Sleep(50 * time.Microsecond)
	}
	if len(ended) == 0 {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // it may just have ended
	}
	err := <-ended
	if cmd.ProcessState.Exited() && err != nil {
		s.t.Fatalf("%s: %v", line, err)
	}
	return err != nil
}

func (s site) glob(pattern string) []string {
	matches, err := fs.Glob(os.DirFS(s.dir), pattern)
	if err != nil {
		s.t.Fatal(err)
	}
	return matches
}

func TestKilledRotationIsFinishedByTheSameCommand(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "git")
	const rotate = "keyturn keys rotate acme --commit"
	origin := newSite(t, newUser(t))
	files := []string{"ATOMS.history.jsonl", "ATOMS.yml", "CHANGELOG.md", "app.bin.ktsig"}
	for i := range 10 {
		writeAtom(t, filepath.Join(origin.dir, "catalog"), fmt.Sprint("acme/rfc/n", i))
		files = append(files, fmt.Sprintf("compositions/rfc/n%d@1.0.0/atom.toml", i))
	}
	origin.write("app.bin")
	origin.write("staged.txt")
	_, pin, _ := strings.Cut(origin.run("keyturn init --name acme"), "sha256:")
	for _, line := range []string{
		"keyturn sign compositions app.bin", "git init --template=", "git add -- . :!staged.txt", "git commit -m Start", "git add staged.txt", "git repack -adq",
	} {
		origin.run(line)
	}
	oldKey := origin.keys()[0]

	killed := 0
	try := func(name string, moment func(s site, elapsed time.Duration) bool) {
		t.Run(name, func(t *testing.T) {
			s := origin.clone(t)
			if s.killWhen(rotate, func(elapsed time.Duration) bool { return moment(s, elapsed) }) {
				killed++
			}
			before := s.keys()
			s.run(rotate)

			after := s.keys()
			if len(after) != 2 || after[0] != oldKey || !slices.Equal(after[:len(before)], before) {
				t.Errorf("the keys were %v after the kill and are %v now; want %s and one more", before, after, oldKey)
			}
			if stored := s.glob("home/keys/*.age"); len(stored) != 2 {
				t.Errorf("the key files are %v; want two", stored)
			}
			for _, id := range after {
				if s.glob("home/keys/"+id+".age") == nil {
					t.Errorf("the file of %s is gone", id)
				}
			}
			if out := s.run("keyturn verify --pin sha256:" + pin); strings.Count(out, "signed by "+after[len(after)-1]) != 11 {
				t.Errorf("the new key has not signed everything:\n%s", out)
			}
			s.run("git verify-commit HEAD")
			s.expect("git rev-list --count HEAD", "2")
			s.expect("git diff --name-only HEAD~ HEAD", strings.Join(files, "\n"))
			s.expect("git status --porcelain --untracked-files=all --ignored", "A  staged.txt")
			s.expect("git grep -hc -e ^{ -e ^## -- ATOMS.history.jsonl CHANGELOG.md", "2\n1")
		})
	}

	// Each step leaves a trace, however briefly; kill on seeing it.
	for name, pattern := range map[string]string{
		"writing the key": "home/keys/.keyturn-*", "writing the catalog": "catalog/.keyturn-*", "pending": "catalog/ATOMS.pending.json",
		"re-signing": "catalog/compositions/rfc/.keyturn-*", "announced": "catalog/CHANGELOG.md",
		"staging": "catalog/.git/index.lock", "committing": "catalog/.git/HEAD.lock",
	} {
		try(name, func(s site, _ time.Duration) bool { return s.glob(pattern) != nil })
	}

	try("key stored", func(s site, _ time.Duration) bool { return len(s.glob("home/keys/*.age")) > 1 })

	whole := origin.clone(t)
	start := time.Now()
	whole.run(rotate)
	length := time.Since(start)
	const points = 16
	for i := range time.Duration(points) {
		try(fmt.Sprintf("%d of %d", i, points), func(_ site, elapsed time.Duration) bool { return elapsed >= length*i/points })
	}
	if t.Logf("%d runs were killed", killed); killed == 0 {
		t.Error("every run ended before it could be killed")
	}
}
