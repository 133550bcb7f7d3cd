//go:build !windows

package dns

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func TestSystemServersAreRead(t *testing.T) {
	path := filepath.Join(t.TempDir(), "resolv.conf")
	if err := os.WriteFile(path, []byte("# note\nsearch example.test\nnameserver 127.0.0.9\nnameserver ::1\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if got, err := serversIn(path); err != nil || !slices.Equal(got, []string{"127.0.0.9:53", "[::1]:53"}) {
		t.Errorf("got %v, %v", got, err)
	}
}
