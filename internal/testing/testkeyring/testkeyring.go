// Package testkeyring gives a test a real gnome-keyring, on a session bus of its own.
package testkeyring

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

// A Keyring is an unlocked Secret Service.
type Keyring struct {
	Env  []string // the NAME=value pairs that lead a process to it
	Lock func()   // locks the keyring, for which no prompt can be shown
	Stop func()   // ends the service, and leaves the bus
}

// New starts a bus that can start no other service, and a keyring on it.
func New(t testing.TB) Keyring {
	t.Helper()
	bus, daemon, send := testenv.Program(t, "dbus-daemon"), testenv.Program(t, "gnome-keyring-daemon"), testenv.Program(t, "dbus-send")
	dir, err := os.MkdirTemp("", "keyring") //nolint:usetesting // a socket's path must be short
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	address, config := "unix:path="+filepath.Join(dir, "bus"), filepath.Join(dir, "bus.conf")
	if err := os.WriteFile(config, []byte(`<busconfig><type>session</type><listen>`+address+`</listen>
<policy context="default"><allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/></policy></busconfig>`), 0o600); err != nil {
		t.Fatal(err)
	}
	k := Keyring{Env: []string{"DBUS_SESSION_BUS_ADDRESS=" + address, "XDG_CACHE_HOME=" + dir}}
	command := func(args ...string) *exec.Cmd {
		cmd := exec.Command(args[0], args[1:]...)
		cmd.Env = []string{k.Env[0], "HOME=" + dir, "XDG_DATA_HOME=" + dir, "XDG_RUNTIME_DIR=" + dir}
		return cmd
	}
	await := func(name string) {
		for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
			out, _ := command(send, "--session", "--print-reply", "--dest=org.freedesktop.DBus", "/", "org.freedesktop.DBus.NameHasOwner", "string:"+name).Output()
			if strings.Contains(string(out), "true") {
				return
			}
		}
		t.Fatalf("%s did not start", name)
	}
	testenv.Start(t, command(bus, "--nofork", "--config-file="+config))
	await("org.freedesktop.DBus")
	keyring := command(daemon, "--foreground", "--unlock", "--components=secrets")
	keyring.Stdin = strings.NewReader("test password")
	k.Stop = testenv.Start(t, keyring)
	await("org.freedesktop.secrets")
	k.Lock = func() {
		lock := command(send, "--session", "--print-reply", "--dest=org.freedesktop.secrets", "/org/freedesktop/secrets",
			"org.freedesktop.Secret.Service.Lock", "array:objpath:/org/freedesktop/secrets/collection/login")
		if out, err := lock.CombinedOutput(); err != nil {
			t.Fatalf("cannot lock the keyring: %v\n%s", err, out)
		}
	}
	return k
}
