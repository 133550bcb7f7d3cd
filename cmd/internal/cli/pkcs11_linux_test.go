//go:build (amd64 || arm64) && !nopkcs11

package cli

import (
	"fmt"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/testing/testhsm"
)

// A tokenUser has the Ed25519 key "k" in SoftHSM, and a spy in front of that.
type tokenUser struct {
	workplace
	spy *testhsm.Spy
}

func newTokenUser(t *testing.T, env ...string) tokenUser {
	hsm := testhsm.New(t)
	u := tokenUser{workplace: newWorkplace(t), spy: hsm.Spy(t)}
	u.env = append(u.env, hsm.Env()...)
	u.env = append(u.env, "PKCS11_MODULE="+u.spy.Module)
	u.env = append(u.env, env...)
	u.exits(0, "keyturn keys new k --algorithm ed25519 --backend pkcs11:token="+testhsm.Label)
	u.checkLoggedOut()
	return u
}

// checkLoggedOut is about the one process that has run since the last check. It returns its calls.
func (u tokenUser) checkLoggedOut() map[string]int {
	u.Helper()
	calls := u.spy.Calls(u)
	if calls["login"] != 1 || calls["logout"] != 1 || calls["open"] != calls["close"] {
		u.Errorf("the token was left so: %v", calls)
	}
	u.spy.Reset(u)
	return calls
}

func TestAFailedCommandLogsOutOfTheToken(t *testing.T) {
	t.Parallel()
	u := newTokenUser(t)
	u.contains(u.exits(2, "keyturn keys attach pkcs11:object=absent"), "there is no key")
	u.checkLoggedOut()
}

func TestAnInterruptedCommandLogsOutOfTheToken(t *testing.T) {
	t.Parallel()
	u := newTokenUser(t)
	// The second half of the pair waits for good, for a passphrase from a pipe.
	pipe := filepath.Join(u.dir, "pipe")
	if err := syscall.Mkfifo(pipe, 0o600); err != nil {
		t.Fatal(err)
	}
	for _, sent := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP} {
		if signal.Ignored(sent) { // as under nohup, and then by the command too
			continue
		}
		cmd := u.command("keyturn", "keys", "new", fmt.Sprint("pair", int(sent)), "--passphrase-file", pipe,
			"--backend", "pkcs11:token="+testhsm.Label, "--mldsa-backend", "file")
		if err := cmd.Start(); err != nil {
			t.Fatal(err)
		}
		for deadline := time.Now().Add(time.Minute); u.spy.Calls(t)["sign"] == 0; time.Sleep(5 * time.Millisecond) {
			if time.Now().After(deadline) {
				t.Error("the token was never used")
				break
			}
		}
		if err := cmd.Process.Signal(sent); err != nil {
			t.Fatal(err)
		}
		err := cmd.Wait()
		if status := cmd.ProcessState.Sys().(syscall.WaitStatus); status.Signal() != sent {
			t.Errorf("after %v it ended with: %v", sent, err)
		}
		u.checkLoggedOut()
	}
}

func TestAServerStopsByItselfAndThenLogsOutOfTheToken(t *testing.T) {
	t.Parallel()
	u := newTokenUser(t)
	if err := u.serve("custodian", "serve", "--key", "k").stop(); err != nil {
		t.Errorf("it ended with: %v", err)
	}
	u.checkLoggedOut()
}

func TestBulkSigningOnATokenLikeASmartCard(t *testing.T) {
	t.Parallel()
	const events = 100
	u := newTokenUser(t, "SPY_MAX_SESSIONS=1")
	u.exits(0, "keyturn keys new strict --algorithm ed25519 --backend pkcs11:?x-always-authenticate=true")
	u.checkLoggedOut()
	u.exits(0, "keyturn keys new successor --after strict")
	u.checkLoggedOut()
	for name, wantPINs := range map[string]int{"k": 0, "strict": events, "successor": events} {
		cmd := u.command("keyturn", "chain", "append", name+".jsonl", "--stdin", "--key", name)
		cmd.Stdin = strings.NewReader(strings.Repeat(`{"event_type": "t", "actor": "a"}`+"\n", events))
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		calls := u.checkLoggedOut()
		if calls["sign"] != events || calls["signature-login"] != wantPINs {
			t.Errorf("with the key %s: %v", name, calls)
		}
		u.exits(0, "keyturn trust add "+name+" --trust "+name+".jwks")
		u.exits(0, "keyturn chain verify "+name+".jsonl --trust "+name+".jwks")
	}
}
