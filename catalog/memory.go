package catalog

import (
	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/trust"
)

// checkPin checks that a history has the pinned record. Unless memoryDir is empty, it also
// checks that the history includes the record remembered there, and remembers its last.
func checkPin(history *trust.History, pin trust.Digest, memoryDir string) error {
	if err := history.CheckPin(pin, trust.Checkpoint{}); err != nil {
		return err
	}
	if memoryDir == "" {
		return nil
	}
	memory := keybook.PinMemory(memoryDir, history.Pin()) // all pins of one history share it
	return memory.Advance(func(seen trust.Checkpoint) (newest trust.Checkpoint, changed bool, err error) {
		if err := history.CheckPin(pin, seen); err != nil {
			return seen, false, err
		}
		return history.Head(), history.Head() != seen, nil
	})
}
