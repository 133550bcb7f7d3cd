// Package testhsm gives a test a real SoftHSM token of its own.
package testhsm

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

// The label and the user PIN of the token that [New] makes.
const (
	Label = "keyturn-test"
	PIN   = "user-pin-7391"
)

// An HSM is a SoftHSM installation in a temporary folder.
type HSM struct {
	// Module is a private copy of the library. SoftHSM reads its configuration
	// and its list of tokens once, and a copy has its own, even in one process.
	Module string
	// URI names the token and the module, and no key.
	URI string

	config, util string
}

// New makes an HSM with one empty token. It changes no environment variable.
func New(t testing.TB) *HSM {
	t.Helper()
	dir := t.TempDir()
	h := &HSM{
		Module: filepath.Join(dir, "libsofthsm2.so"),
		config: filepath.Join(dir, "softhsm2.conf"),
		util:   testenv.Program(t, "softhsm2-util"),
	}
	h.URI = "pkcs11:token=" + Label + "?module-path=" + strings.NewReplacer("%", "%25", "&", "%26", ";", "%3B").Replace(h.Module)
	tokens := filepath.Join(dir, "tokens")
	for _, err := range []error{
		os.Mkdir(tokens, 0o700),
		os.WriteFile(h.config, []byte("directories.tokendir = "+tokens+"\nlog.level = ERROR\n"), 0o600),
		os.WriteFile(h.Module, library(t), 0o700),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	h.AddToken(t, Label)
	return h
}

func library(t testing.TB) []byte {
	t.Helper()
	for _, dir := range []string{"/usr/lib/softhsm", "/usr/lib64/pkcs11", "/usr/local/lib/softhsm", "/opt/homebrew/lib/softhsm"} {
		if data, err := os.ReadFile(filepath.Join(dir, "libsofthsm2.so")); err == nil {
			return data
		}
	}
	testenv.Missing(t, "libsofthsm2.so, from the package softhsm2")
	return nil
}

// Env returns the NAME=value pairs that let a process use the token.
func (h *HSM) Env() []string {
	return []string{"SOFTHSM2_CONF=" + h.config, "PKCS11_MODULE=" + h.Module, "KEYTURN_PKCS11_PIN=" + PIN}
}

// AddToken makes another token with the same PIN. A process that has already
// loaded the module does not see it.
func (h *HSM) AddToken(t testing.TB, label string) {
	t.Helper()
	h.Util(t, "--init-token", "--free", "--label", label, "--so-pin", "officer-pin", "--pin", PIN)
}

// Util runs softhsm2-util on this HSM.
func (h *HSM) Util(t testing.TB, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), h.util, append([]string{"--module", h.Module}, args...)...)
	cmd.Env = append(os.Environ(), h.Env()...)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("softhsm2-util: %v\n%s", err, out)
	}
}
