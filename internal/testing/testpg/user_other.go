//go:build !unix

package testpg

import (
	"syscall"
	"testing"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

func runAs(t testing.TB, _ ...string) *syscall.SysProcAttr {
	t.Helper()
	testenv.Missing(t, "needs a Unix system, to stop PostgreSQL with a signal")
	return nil
}
