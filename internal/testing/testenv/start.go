package testenv

import (
	"os/exec"
	"sync"
	"syscall"
	"testing"
)

// Start runs a server until stop is called or the test ends.
func Start(t testing.TB, cmd *exec.Cmd) (stop func()) {
	t.Helper()
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	EndWithParent(cmd.SysProcAttr)
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	stop = sync.OnceFunc(func() {
		if cmd.Process.Signal(syscall.SIGTERM) != nil {
			_ = cmd.Process.Kill() // it has ended, or the system has no signals
		}
		_ = cmd.Wait() // a signal is no clean exit
	})
	t.Cleanup(stop)
	return stop
}
