// Package testredis runs real Redis servers for tests, on loopback ports.
// A test that needs one skips if Redis is not installed.
package testredis

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

// Password is the password of every server, so that a test can look for it in messages.
const Password = "hunter2"

// patience is how long a condition may take to come true on a busy machine.
const patience = 90 * time.Second

// A Server is one Redis process. It ends with the test.
type Server struct {
	Address string // as in 127.0.0.1:6379
	Port    string

	t       testing.TB
	dir     string
	command []string // the program, and the arguments that stay the same at a restart
	process *os.Process
	stop    func()
}

// Start runs a server that keeps nothing on disk, and waits until it listens.
// The options are those of redis-server, as in "--maxmemory", "10mb".
func Start(t testing.TB, options ...string) *Server {
	t.Helper()
	s := newServer(t)
	s.command = []string{
		testenv.Program(t, "redis-server"), "--bind", "127.0.0.1", "--port", s.Port, "--save", "",
		"--requirepass", Password, "--masterauth", Password, "--repl-diskless-sync-delay", "0",
	}
	s.Restart(options...)
	return s
}

func newServer(t testing.TB) *Server {
	port := FreePort(t)
	return &Server{Address: "127.0.0.1:" + port, Port: port, t: t, dir: t.TempDir(), stop: func() {}}
}

// FreePort returns a loopback port on which nothing listens.
func FreePort(t testing.TB) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	address := listener.Addr().String()
	listener.Close()
	// A process that another test is starting holds a copy of the listener for a moment.
	Await(t, "the port is free", func() bool { return !listens(address) })
	return strings.TrimPrefix(address, "127.0.0.1:")
}

// URL returns the server's redis:// URL, with its password.
func (s *Server) URL() string { return "redis://:" + Password + "@" + s.Address }

// Stop kills the server, as a crash would.
func (s *Server) Stop() {
	if s.process != nil {
		_ = s.process.Kill() // It may have ended already.
	}
	s.stop()
}

// Restart stops the server if it runs, and starts it on the same port. The options
// replace those that it had.
func (s *Server) Restart(options ...string) {
	s.t.Helper()
	s.Stop()
	logPath := filepath.Join(s.dir, "log")
	log, err := os.Create(logPath)
	if err != nil {
		s.t.Fatal(err)
	}
	defer log.Close()
	cmd := exec.Command(s.command[0], slices.Concat(s.command[1:], options)...)
	cmd.Dir = s.dir
	cmd.Stdout = log
	cmd.Stderr = log
	s.stop = testenv.Start(s.t, cmd)
	s.process = cmd.Process
	s.t.Cleanup(s.Stop)
	if !comesTrue(func() bool { return listens(s.Address) }) {
		output, _ := os.ReadFile(logPath)
		s.t.Fatalf("Redis did not start:\n%s", output)
	}
}

func listens(address string) bool {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		return false
	}
	return conn.Close() == nil
}

// Do runs one command through redis-cli, and returns what that prints, be it an answer or an error.
func (s *Server) Do(command ...string) string {
	s.t.Helper()
	args := append([]string{"-h", "127.0.0.1", "-p", s.Port}, command...)
	cmd := exec.Command(testenv.Program(s.t, "redis-cli"), args...)
	cmd.Env = append(os.Environ(), "REDISCLI_AUTH="+Password)
	output, _ := cmd.CombinedOutput() // The caller judges the text.
	return strings.TrimSpace(string(output))
}

// Await waits until the condition holds, and ends the test if it never does.
func Await(t testing.TB, what string, condition func() bool) {
	t.Helper()
	if !comesTrue(condition) {
		t.Fatalf("gave up waiting until %s", what)
	}
}

func comesTrue(condition func() bool) bool {
	deadline := time.Now().Add(patience)
	for !condition() {
		if time.Now().After(deadline) {
			return false
		}
		time.Sleep(20 * time.Millisecond)
	}
	return true
}
