//go:build linux || darwin

package httpx

import (
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	spareFiles = 96 // for lists, state, logs, Redis, health checks and the runtime
	maxUnsent  = 128 << 10
)

// affordableConnections returns how many clients fit under the limit on open files, if
// each needs that many descriptors.
func affordableConnections(filesEach int) int {
	var files unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &files); err != nil {
		return maxConnections
	}
	if files.Cur >= uint64(filesEach*maxConnections+spareFiles) {
		return maxConnections
	}
	limit := int(files.Cur)
	spare := min(spareFiles, limit/2)
	return max(1, (limit-spare)/filesEach)
}

// keepLittleUnsent stops the system from queueing megabytes of a body. A slow upload
// would otherwise look finished, and its answer overdue, while it is still moving.
func keepLittleUnsent(_, _ string, conn syscall.RawConn) error {
	return conn.Control(func(fd uintptr) {
		// The connection works without it.
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, maxUnsent)
	})
}
