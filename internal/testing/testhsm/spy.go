package testhsm

import (
	_ "embed"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

//go:embed testdata/spy.c
var spySource string

// A Spy is a module that passes each call on to SoftHSM, and writes down those that
// concern sessions, logins and signatures. It shows what another process does to a token.
//
// In that process, SPY_MAX_SESSIONS limits the sessions, without the token saying so
// beforehand.
type Spy struct {
	Module string // to be loaded in place of [HSM.Module]
	log    string
}

// Spy compiles the module, which needs a C compiler.
func (h *HSM) Spy(t testing.TB) *Spy {
	t.Helper()
	dir := t.TempDir()
	s := &Spy{Module: filepath.Join(dir, "spy.so"), log: filepath.Join(dir, "calls")}
	cmd := exec.CommandContext(t.Context(), testenv.Program(t, "cc"), "-shared", "-fPIC", "-o", s.Module,
		"-DMODULE="+strconv.Quote(h.Module), "-DLOG="+strconv.Quote(s.log), "-x", "c", "-", "-ldl")
	cmd.Stdin = strings.NewReader(spySource)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("cc: %v\n%s", err, out)
	}
	s.Reset(t)
	return s
}

// Calls counts the calls since Reset, by these names: open, close, login, signature-login,
// logout and sign. A call that failed has "-failed" after its name.
func (s *Spy) Calls(t testing.TB) map[string]int {
	t.Helper()
	log, err := os.ReadFile(s.log)
	if err != nil {
		t.Fatal(err)
	}
	calls := map[string]int{}
	for _, name := range strings.Fields(string(log)) {
		calls[name]++
	}
	return calls
}

// Reset forgets the calls so far.
func (s *Spy) Reset(t testing.TB) {
	t.Helper()
	if err := os.WriteFile(s.log, nil, 0o600); err != nil {
		t.Fatal(err)
	}
}
