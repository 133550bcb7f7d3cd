//go:build !linux && !darwin

package httpx

import "syscall"

func affordableConnections(int) int { return maxConnections }

func keepLittleUnsent(_, _ string, _ syscall.RawConn) error { return nil }
