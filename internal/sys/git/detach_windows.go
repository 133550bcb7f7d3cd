package git

import (
	"os/exec"
	"syscall"
)

// detach keeps a Ctrl-C for keyturn from reaching cmd.
func detach(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{CreationFlags: syscall.CREATE_NEW_PROCESS_GROUP}
}
