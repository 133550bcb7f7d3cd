package testpg

import "syscall"

// endWithParent stops the server even if the test dies before its cleanup.
func endWithParent(attr *syscall.SysProcAttr) { attr.Pdeathsig = syscall.SIGQUIT }
