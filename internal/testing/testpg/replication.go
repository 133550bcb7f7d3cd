package testpg

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"
)

// NewStandby copies s, and starts the copy as a standby that streams from s.
// The replication is asynchronous until [Server.RequireStandby] is called.
func (s *Server) NewStandby() *Server {
	s.t.Helper()
	standby := prepare(s.t, s.password)
	standby.run("pg_basebackup", "-d", s.URL(), "-D", "data", "--write-recovery-conf", "--checkpoint=fast", "--no-sync")
	standby.onFreePort(standby.start)
	s.Await("SELECT count(*) > 0 FROM pg_stat_replication WHERE state = 'streaming'")
	return standby
}

// RequireStandby makes each commit on s wait for a standby, whether or not it has one.
func (s *Server) RequireStandby() {
	s.t.Helper()
	s.Set("synchronous_standby_names", "*")
	// The checkpointer is what tells the other processes, and it has the setting once it answers twice.
	s.SQL(s.URL(), "CHECKPOINT; CHECKPOINT")
}

// Set changes a setting of the whole server, and waits until new connections have it.
func (s *Server) Set(name, value string) {
	s.t.Helper()
	s.SQL(s.URL(), fmt.Sprintf("ALTER SYSTEM SET %s = '%s'", name, value))
	s.SQL(s.URL(), "SELECT pg_reload_conf()")
	s.Await(fmt.Sprintf("SELECT current_setting('%s') = '%s'", name, value))
}

// Promote makes a standby the primary.
func (s *Server) Promote() {
	s.t.Helper()
	s.SQL(s.URL(), "SELECT pg_promote()")
	s.Await("SELECT NOT pg_is_in_recovery()")
}

// Await repeats a query in the default database until its result is true.
func (s *Server) Await(query string) {
	s.t.Helper()
	deadline := time.Now().Add(startLimit)
	for s.SQL(s.URL(), query) != "t" {
		if time.Now().After(deadline) {
			s.t.Fatalf("testpg: this never became true: %s", query)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// Kill sends SIGKILL to the server and, on Linux, to the processes that it started, so
// that none says goodbye to a client or a standby.
func (s *Server) Kill() {
	s.t.Helper()
	children, _ := os.ReadFile(fmt.Sprintf("/proc/%[1]d/task/%[1]d/children", s.process.Pid))
	processes := []*os.Process{s.process}
	for field := range strings.FieldsSeq(string(children)) {
		pid, err := strconv.Atoi(field)
		s.check(err)
		child, err := os.FindProcess(pid)
		s.check(err)
		processes = append(processes, child)
	}
	for _, process := range processes {
		_ = process.Kill() // a child may have ended by itself
	}
	<-s.exited
	s.process = nil
}
