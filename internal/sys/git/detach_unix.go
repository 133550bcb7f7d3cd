//go:build unix

package git

import (
	"os/exec"
	"syscall"
)

// detach keeps a signal to keyturn's process group from reaching cmd.
func detach(cmd *exec.Cmd) { cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} }
