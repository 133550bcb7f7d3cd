package catalog

import (
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/internal/memory"
	"github.com/keyturn/keyturn/trust"
)

// checkPin holds a history to the pin and to what dir remembers of it, and
// remembers its last record.
func checkPin(h *trust.History, pin trust.Digest, dir string) error {
	if err := h.CheckPin(pin, trust.Checkpoint{}); err != nil || dir == "" {
		return err
	}
	file := memory.File[trust.Checkpoint]{
		Path:   filepath.Join(dir, strings.TrimPrefix(pin.String(), "sha256:")+".json"),
		Format: "keyturn-pin-v1", Code: "pin-memory", Subject: "key history", MaxSize: 64 << 10,
		Sound: func(seen trust.Checkpoint) bool { return seen.Version >= 1 },
	}
	return file.Advance(func(seen trust.Checkpoint) (trust.Checkpoint, bool, error) {
		return h.Head(), seen != h.Head(), h.CheckPin(pin, seen)
	})
}
