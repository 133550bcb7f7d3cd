package cli

import (
	"bufio"
	"net"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
)

// A workplace is a folder and a user, in which a test runs programs and servers.
type workplace struct {
	*testing.T
	dir string
	env []string
}

func newWorkplace(t *testing.T) workplace { return workplace{t, t.TempDir(), newUser(t)} }

func (w workplace) command(args ...string) *exec.Cmd {
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir, cmd.Env = w.dir, w.env
	return cmd
}

// exits runs a line of words, which must end with that code, and returns all its output.
func (w workplace) exits(code int, line string) string {
	w.Helper()
	cmd := w.command(strings.Fields(line)...)
	out, err := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != code {
		w.Fatalf("%s: %v, want exit %d\n%s", line, err, code, out)
	}
	return string(out)
}

func (w workplace) contains(got, want string) {
	w.Helper()
	if !strings.Contains(got, want) {
		w.Fatalf("%q is not in:\n%s", want, got)
	}
}

// start runs a server until stop is called or the test ends, and returns the first
// line that it prints.
func (w workplace) start(args ...string) (line string, stop func() error) {
	w.Helper()
	cmd := w.command(args...)
	cmd.Stderr = w.Output()
	stdout, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		w.Fatal(err)
	}
	stop = sync.OnceValue(func() error {
		if cmd.Process.Signal(syscall.SIGTERM) != nil {
			_ = cmd.Process.Kill()
		}
		return cmd.Wait()
	})
	w.Cleanup(func() { _ = stop() })
	if line, err = bufio.NewReader(stdout).ReadString('\n'); err != nil {
		w.Fatalf("%v printed nothing: %v", args, err)
	}
	return line, stop
}

type listening struct {
	URL      string `json:"url"`
	AdminURL string `json:"admin_url"`
	Page     string `json:"page"`
	Identity string `json:"identity"`
	stop     func() error
}

// serve starts one of keyturn's servers on a free port of loopback.
func (w workplace) serve(args ...string) (l listening) {
	w.Helper()
	line, stop := w.start(append([]string{"keyturn", "--json", "--listen", "127.0.0.1:0"}, args...)...)
	if err := json.Unmarshal([]byte(line), &l); err != nil || l.URL == "" {
		w.Fatalf("%v printed %s", args, line)
	}
	l.stop = stop
	return l
}

func (w workplace) freeAddress() string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		w.Fatal(err)
	}
	defer l.Close()
	return l.Addr().String()
}

// await waits until a server that the test has started listens, or has stopped to.
func (w workplace) await(address string, listens bool) {
	w.Helper()
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		conn, err := net.Dial("tcp", address)
		if err == nil {
			conn.Close()
		}
		if (err == nil) == listens {
			return
		}
	}
	w.Fatalf("gave up waiting for %s", address)
}
