package keychain

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"runtime"
	"strings"
	"testing"

	"github.com/zalando/go-keyring"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore/internal/backendtest"
)

// The errors are those of a real process, as go-keyring hands them on. The statuses follow
// Apple's codes, and were not recorded from macOS.
func TestTheExitStatusOfTheSecurityTool(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("it needs a shell")
	}
	for status, code := range map[int]string{
		29: "backend-sealed", 36: "backend-sealed", 51: "backend-sealed", 128: "backend-sealed",
		1: "backend-unreachable", 53: "backend-unreachable",
	} {
		exit := exec.CommandContext(t.Context(), "sh", "-c", fmt.Sprint("exit ", status)).Run()
		onMac := explain(exit, "darwin", "read", "keychain:k")
		backendtest.Fails(t, onMac, code, "gnome-keyring")
		saysLocked := strings.Contains(onMac.Message, "is locked") && strings.Contains(onMac.Hint, "unlock-keychain")
		if saysLocked != (code == "backend-sealed") {
			t.Errorf("status %d: %v; %s", status, onMac, onMac.Hint)
		}
		// On Linux the process that fails is the one that starts the bus.
		backendtest.Fails(t, explain(exit, "linux", "read", "keychain:k"), "backend-unreachable")
	}
}

func TestOtherFailuresAreNotCalledLocked(t *testing.T) {
	blocked := errors.New("dial unix /run/unlock/bus: blocked")
	backendtest.Fails(t, explain(blocked, "linux", "read", "keychain:k"), "backend-unreachable")
	backendtest.Fails(t, explain(context.Canceled, "linux", "read", "keychain:k"), "backend-failed")
}

// useKeychain stands in a keychain that is empty, accepts a key, and then answers with afterSet.
func useKeychain(t *testing.T, afterSet error) {
	for _, name := range []string{"XDG_CACHE_HOME", "HOME", "LocalAppData"} {
		t.Setenv(name, t.TempDir())
	}
	t.Cleanup(func() {
		keyringGet = keyring.Get
		keyringSet = keyring.Set
	})
	answer := keyring.ErrNotFound
	keyringGet = func(_, _ string) (string, error) { return "", answer }
	keyringSet = func(_, _, _ string) error {
		answer = afterSet
		return nil
	}
}

func TestAKeyThatWasNotKeptIsAFailure(t *testing.T) {
	useKeychain(t, keyring.ErrNotFound)
	_, _, err := New().Create(t.Context(), "keychain", "k", key.Ed25519)
	backendtest.Fails(t, err, "backend-failed", "PRIVATE", "may have been stored")
}

func TestAKeyThatCannotBeReadBackMayBeThere(t *testing.T) {
	useKeychain(t, errors.New("connection closed"))
	_, _, err := New().Create(t.Context(), "keychain", "k", key.Ed25519)
	backendtest.Fails(t, err, "backend-unreachable", "PRIVATE")
	if hint := fault.All(err)[0].Hint; !strings.Contains(hint, "keyturn keys attach keychain:k") {
		t.Errorf("the hint is: %s", hint)
	}
}
