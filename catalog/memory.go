package catalog

import (
	"github.com/keyturn/keyturn/internal/keybook"
	"github.com/keyturn/keyturn/trust"
)

// checkPin holds a history to the pin and to what dir remembers of it, and
// remembers its last record.
func checkPin(h *trust.History, pin trust.Digest, dir string) error {
	if err := h.CheckPin(pin, trust.Checkpoint{}); err != nil || dir == "" {
		return err
	}
	file := keybook.PinMemory(dir, pin)
	return file.Advance(func(seen trust.Checkpoint) (trust.Checkpoint, bool, error) {
		return h.Head(), seen != h.Head(), h.CheckPin(pin, seen)
	})
}
