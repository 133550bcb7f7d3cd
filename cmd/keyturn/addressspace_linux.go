//go:build !nopkcs11

package main

import (
	"os"
	"syscall"
)

// fitAddressSpace starts the program anew if "ulimit -v" is tight. To load PKCS#11
// modules the program links glibc, which reserves 64 MiB of addresses for each thread
// and so leaves Go none for its heap. Only a variable that is set at the start stops that.
func fitAddressSpace() {
	const (
		variable = "MALLOC_ARENA_MAX"
		ample    = 4 << 30
	)
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_AS, &limit); err != nil || limit.Cur >= ample {
		return
	}
	if _, set := os.LookupEnv(variable); set {
		return
	}
	program, err := os.Executable()
	if err != nil {
		return
	}
	_ = syscall.Exec(program, os.Args, append(os.Environ(), variable+"=1")) // if it fails, go on as we are
}
