package cli

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/verifycmd"
)

// TestMain puts this binary on PATH as keyturn, with keys that unlock quickly, and as keyturn-verify.
func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){
		"keyturn":        func() { os.Exit(Main(app.Options{ScryptWorkFactor: 1})) },
		"keyturn-verify": func() { os.Exit(verifycmd.Main()) },
	})
}

// userEnv is the environment of a user whose files all lie under dir.
func userEnv(dir string) []string {
	return []string{
		"HOME=" + dir, "USERPROFILE=" + dir,
		"KEYTURN_HOME=" + filepath.Join(dir, ".atoms"),
		"KEYTURN_PASSPHRASE=secret words of " + filepath.Base(dir),
		"GIT_CONFIG_NOSYSTEM=1", "GIT_CONFIG_GLOBAL=" + filepath.Join(dir, ".gitconfig"),
		"GORACE=atexit_sleep_ms=0",
	}
}

// makeHome makes the folder for [userEnv], unless it exists.
func makeHome(dir string) error {
	if _, err := os.Stat(dir); err == nil {
		return nil
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	name := filepath.Base(dir)
	config := "[user]\nname = " + name + "\nemail = " + name + "@example.com\n[init]\ndefaultBranch = main\n[gpg \"x509\"]\nprogram = keyturn\n"
	return os.WriteFile(filepath.Join(dir, ".gitconfig"), []byte(config), 0o600)
}

// newUser returns the whole environment for programs that a Go test starts.
func newUser(t *testing.T) []string {
	t.Helper()
	home := filepath.Join(t.TempDir(), "owner")
	if err := makeHome(home); err != nil {
		t.Fatal(err)
	}
	env := append(append(userEnv(home), noBackends(home)...), "TMPDIR="+t.TempDir())
	for _, name := range []string{"PATH", "GOCOVERDIR", "SYSTEMROOT"} {
		env = append(env, name+"="+os.Getenv(name))
	}
	return env
}

// TestScripts runs testdata/script/*.txtar. Each starts in $WORK as the user
// "owner", whose home is outside $WORK, and may use [scriptCommands].
func TestScripts(t *testing.T) {
	t.Parallel()
	runScripts(t, filepath.Join("testdata", "script"))
}

func TestEveryBackend(t *testing.T) {
	t.Parallel()
	for kind := range new(app.App).Backends() {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			runScripts(t, "testdata", "KIND="+kind)
		})
	}
}

func runScripts(t *testing.T, dir string, vars ...string) {
	testscript.Run(t, testscript.Params{
		Dir:                dir,
		Cmds:               scriptCommands,
		RequireUniqueNames: true,
		Setup: func(env *testscript.Env) error {
			tb := env.T().(testing.TB)
			homes := tb.TempDir()
			home := filepath.Join(homes, "owner")
			env.Values[testKey{}] = tb
			env.Vars = slices.Concat(env.Vars, vars, []string{"HOMES=" + homes}, noBackends(homes), userEnv(home))
			return makeHome(home)
		},
	})
}

type testKey struct{}

// scriptTest returns the test that runs a script.
func scriptTest(ts *testscript.TestScript) testing.TB { return ts.Value(testKey{}).(testing.TB) }
