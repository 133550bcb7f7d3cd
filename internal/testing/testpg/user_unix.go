//go:build unix

package testpg

import (
	"errors"
	"os"
	"os/user"
	"strconv"
	"syscall"
	"testing"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

// runAs returns how to run the server's programs. PostgreSQL refuses to run as
// root, so root runs them as the user postgres, who is given the paths.
func runAs(t testing.TB, paths ...string) *syscall.SysProcAttr {
	t.Helper()
	attr := &syscall.SysProcAttr{}
	testenv.EndWithParent(attr)
	if os.Geteuid() != 0 {
		return attr
	}
	u, err := user.Lookup("postgres")
	if err != nil {
		testenv.Missing(t, "needs the user postgres, since the server refuses to run as root: %v", err)
	}
	uid, uidErr := strconv.Atoi(u.Uid)
	gid, gidErr := strconv.Atoi(u.Gid)
	if err := errors.Join(uidErr, gidErr); err != nil {
		t.Fatal(err)
	}
	for _, path := range paths {
		if err := os.Chown(path, uid, gid); err != nil {
			t.Fatal(err)
		}
	}
	attr.Credential = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
	return attr
}
