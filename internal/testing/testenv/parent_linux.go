package testenv

import "syscall"

// EndWithParent stops a server even if the test dies before its cleanup.
func EndWithParent(attr *syscall.SysProcAttr) { attr.Pdeathsig = syscall.SIGQUIT }
