//go:build !linux

package testenv

import "syscall"

// EndWithParent does nothing: only Linux signals a child when its parent dies.
func EndWithParent(*syscall.SysProcAttr) {}
