// Package testpg runs a real PostgreSQL server for a test. The server is private
// to the test, listens on loopback, and reads neither the user's home nor the PG
// environment variables.
package testpg

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

const (
	superuser  = "keyturn"
	startLimit = time.Minute
)

// A Server is a PostgreSQL server with data of its own. Its methods end the test
// that called [New] if they fail. Stop and Start are not for concurrent use.
type Server struct {
	t         testing.TB
	bin, dir  string
	attr      *syscall.SysProcAttr
	password  string
	port      int
	databases atomic.Int64

	process *os.Process // nil while stopped
	exited  chan struct{}
}

// New starts a server, which is stopped and erased when the test ends.
func New(t testing.TB) *Server {
	t.Helper()
	s := prepare(t, rand.Text())
	s.run("initdb", "-D", "data", "-U", superuser, "-A", "scram-sha-256", "--pwfile", "password",
		"-E", "UTF8", "--locale=C", "--no-sync")
	s.onFreePort(s.start)
	return s
}

// prepare makes the folder of a server that does not run yet.
func prepare(t testing.TB, password string) *Server {
	t.Helper()
	s := &Server{t: t, bin: findBin(t), password: password}
	var err error
	s.dir, err = os.MkdirTemp("", "testpg") //nolint:usetesting // the postgres user cannot enter t.TempDir
	s.check(err)
	t.Cleanup(func() {
		s.Stop()
		s.check(os.RemoveAll(s.dir))
	})
	passwordFile := filepath.Join(s.dir, "password")
	s.check(os.WriteFile(passwordFile, []byte(s.password), 0o600))
	s.attr = runAs(t, s.dir, passwordFile)
	return s
}

// onFreePort chooses the server's port and calls start. It tries again, since another
// process may take a free port before the server does.
func (s *Server) onFreePort(start func() error) {
	s.t.Helper()
	var err error
	for range 3 {
		l, listenErr := net.Listen("tcp", "127.0.0.1:0")
		s.check(listenErr)
		s.port = l.Addr().(*net.TCPAddr).Port
		s.check(l.Close())
		if err = start(); err == nil {
			return
		}
	}
	s.check(err)
}

// findBin returns the folder of the newest server installed.
func findBin(t testing.TB) string {
	t.Helper()
	var bin string
	var newest float64
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	for _, path := range found {
		dir := filepath.Dir(path)
		if version, err := strconv.ParseFloat(filepath.Base(filepath.Dir(dir)), 64); err == nil && version > newest {
			bin, newest = dir, version
		}
	}
	if bin != "" {
		return bin
	}
	path, err := exec.LookPath("initdb")
	if err != nil {
		testenv.Missing(t, "needs a PostgreSQL server: no initdb under /usr/lib/postgresql or on PATH")
	}
	return filepath.Dir(path)
}

// Addr returns the server's host and port, which a restart keeps.
func (s *Server) Addr() string { return fmt.Sprintf("127.0.0.1:%d", s.port) }

// URL returns the superuser's URL for the default database. It has a password
// and a query, so a chain is named by adding "&chain=NAME" or "#NAME".
func (s *Server) URL() string { return s.url("postgres") }

// NewDatabase creates an empty database, and returns a URL of the same form.
func (s *Server) NewDatabase() string {
	s.t.Helper()
	name := fmt.Sprintf("test%d", s.databases.Add(1))
	s.SQL(s.URL(), "CREATE DATABASE "+name)
	return s.url(name)
}

func (s *Server) url(database string) string {
	return fmt.Sprintf("postgres://%s:%s@%s/%s?sslmode=disable", superuser, s.password, s.Addr(), database)
}

// SQL runs statements in the database at url, which names no chain, and returns
// the rows, one a line, with | between the columns.
func (s *Server) SQL(url, statements string) string {
	s.t.Helper()
	return strings.TrimSpace(s.run("psql", "-XqAtw", "-d", url, "-c", statements))
}

// Stop ends the server as a crash would: at once and without a checkpoint.
// It does nothing if the server is stopped.
func (s *Server) Stop() {
	s.t.Helper()
	if s.process == nil {
		return
	}
	if err := s.process.Signal(syscall.SIGQUIT); !errors.Is(err, os.ErrProcessDone) {
		s.check(err)
	}
	<-s.exited
	s.process = nil
}

// Start brings a stopped server back, and returns once it takes connections.
// It does nothing if the server is running.
func (s *Server) Start() {
	s.t.Helper()
	if s.process == nil {
		s.check(s.start())
	}
}

func (s *Server) start() error {
	// Without fsync a commit still outlives the server, though not the machine.
	cmd := s.command("postgres", "-D", "data", "-p", strconv.Itoa(s.port), "-c", "listen_addresses=127.0.0.1",
		"-c", "unix_socket_directories=", "-c", "fsync=off", "-c", "shared_buffers=16MB",
		"-c", "dynamic_shared_memory_type=mmap")
	// This takes effect only where a test sets lc_messages to another locale than C.
	cmd.Env = append(cmd.Env, "LANGUAGE=ru")
	return s.launch(cmd, s.ready)
}

// launch starts the server's process, and waits until it is ready.
func (s *Server) launch(cmd *exec.Cmd, ready func() bool) error {
	log, err := os.Create(filepath.Join(s.dir, "log"))
	if err != nil {
		return err
	}
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	s.process, s.exited = cmd.Process, exited
	go func() {
		_ = cmd.Wait() // the log says why
		close(exited)
	}()
	deadline := time.After(startLimit)
	for !ready() {
		select {
		case <-time.After(10 * time.Millisecond):
			continue
		case <-exited:
		case <-deadline:
		}
		s.Stop()
		text, _ := os.ReadFile(log.Name())
		return fmt.Errorf("the server did not start:\n%s", text)
	}
	return nil
}

// ready reads the server's lock file, whose first line is its process id and
// whose eighth is its state.
func (s *Server) ready() bool {
	text, _ := os.ReadFile(filepath.Join(s.dir, "data", "postmaster.pid"))
	lines := strings.Split(string(text), "\n")
	return len(lines) >= 8 && lines[0] == strconv.Itoa(s.process.Pid) && strings.TrimSpace(lines[7]) == "ready"
}

func (s *Server) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(s.bin, program), args...)
	cmd.Dir, cmd.SysProcAttr = s.dir, s.attr
	cmd.Env = []string{"HOME=" + s.dir, "PATH=" + s.bin + ":/usr/bin:/bin", "LC_ALL=C", "TZ=UTC"}
	return cmd
}

func (s *Server) run(program string, args ...string) string {
	s.t.Helper()
	out, err := s.command(program, args...).CombinedOutput()
	if err != nil {
		s.t.Fatalf("testpg: %s: %v\n%s", program, err, out)
	}
	return string(out)
}

func (s *Server) check(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatalf("testpg: %v", err)
	}
}
