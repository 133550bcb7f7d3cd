package catalog

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/format"
	"github.com/keyturn/keyturn/internal/fsx"
	"github.com/keyturn/keyturn/internal/text"
	"github.com/keyturn/keyturn/trust"
)

const memoryFormat = "keyturn-pin-v1"

// A memoryFile holds the newest record seen for one pin.
type memoryFile struct {
	Format string           `json:"format"`
	Seen   trust.Checkpoint `json:"seen"`
}

// checkPin holds a history to the pin and to what dir remembers of it, and
// remembers its last record. A memory that cannot be read or written is a
// failure: going on would silently drop the protection.
func checkPin(h *trust.History, pin trust.Digest, dir string) error {
	if err := h.CheckPin(pin, trust.Checkpoint{}); err != nil || dir == "" {
		return err
	}
	path := filepath.Join(dir, strings.TrimPrefix(pin.String(), "sha256:")+".json")
	current := func() (bool, error) {
		seen, err := recall(path)
		if err != nil {
			return false, err
		}
		return seen == h.Head(), h.CheckPin(pin, seen)
	}
	if ok, err := current(); ok || err != nil {
		return err
	}

	if err := os.MkdirAll(dir, 0o700); err != nil {
		return cannotRemember(dir, err)
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	unlock, err := fsx.LockDir(ctx, dir)
	if err != nil {
		return cannotRemember(dir, err)
	}
	defer unlock()
	if ok, err := current(); ok || err != nil { // another process may have seen more meanwhile
		return err
	}
	data, err := json.Marshal(memoryFile{memoryFormat, h.Head()})
	if err == nil {
		err = fsx.WriteFile(path, append(data, '\n'), 0o600)
	}
	if err != nil {
		return cannotRemember(dir, err)
	}
	return nil
}

func recall(path string) (trust.Checkpoint, error) {
	data, _, err := text.ReadFile(path, 64<<10)
	if errors.Is(err, fs.ErrNotExist) {
		return trust.Checkpoint{}, nil
	}
	if err != nil {
		return trust.Checkpoint{}, cannotRemember(filepath.Dir(path), err)
	}
	var m memoryFile
	err = json.Unmarshal(data, &m)
	if err := format.Newer(m.Format, memoryFormat); err != nil {
		return trust.Checkpoint{}, err.At(path, 0)
	}
	if err != nil || m.Format != memoryFormat || m.Seen.Version < 1 {
		return trust.Checkpoint{}, fault.New(fault.Usage, "pin-memory", "the memory of this pin is damaged").At(path, 0).
			WithHint("make sure that you have the current key history, then delete this file")
	}
	return m.Seen, nil
}

func cannotRemember(dir string, err error) error {
	return fault.New(fault.Usage, "pin-memory", "cannot remember the newest record of the key history: %w", err).At(dir, 0).
		WithHint("set KEYTURN_HOME to a folder that can be written and is kept")
}
