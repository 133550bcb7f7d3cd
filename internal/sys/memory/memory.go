// Package memory keeps the newest thing that a verifier has accepted, so that an
// older one can be refused. A memory that cannot be read or written is a failure:
// going on would silently drop the protection.
package memory

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/format"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// A File remembers one value of type T, as JSON.
type File[T any] struct {
	Path    string
	Format  string // such as "keyturn-pin-v1"
	Code    string // the code of its errors
	Subject string // what its errors call the value, such as "key history"
	MaxSize int64
	Sound   func(T) bool // reports whether a value could have been stored; any other is damage

	// BeforeStoring, unless nil, is called under the lock before a value is stored.
	BeforeStoring func() error
}

type stored[T any] struct {
	Format string `json:"format"`
	Seen   T      `json:"seen"`
}

// Recall returns what is remembered, or the zero value if there is no file.
func (f File[T]) Recall() (T, error) {
	var none T
	data, _, err := text.ReadFile(f.Path, f.MaxSize)
	if errors.Is(err, fs.ErrNotExist) {
		return none, nil
	}
	if err != nil {
		return none, f.unusable(err)
	}
	var m stored[T]
	parseErr := json.Unmarshal(data, &m) // a newer format may not parse, and is named as the cause
	if err := format.Newer(m.Format, f.Format); err != nil {
		return none, err.At(f.Path, 0)
	}
	if parseErr != nil || m.Format != f.Format || !f.Sound(m.Seen) {
		return none, fault.New(fault.Usage, f.Code, "the memory of the %s is damaged", f.Subject).At(f.Path, 0).
			WithHint("make sure that you have the current %s, then delete this file", f.Subject)
	}
	return m.Seen, nil
}

// Advance calls update with the stored value, and stores the result if update reports
// a change. Only a change needs a folder that can be written. Before a change is stored,
// update is called again under a lock, since another process may have stored a newer value.
func (f File[T]) Advance(update func(stored T) (next T, changed bool, err error)) error {
	_, changed, err := f.propose(update)
	if err != nil || !changed {
		return err
	}
	unlock, err := f.lock()
	if err != nil {
		return f.unusable(err)
	}
	defer unlock()

	next, changed, err := f.propose(update)
	if err != nil || !changed {
		return err
	}
	if err := f.write(next); err != nil {
		return f.unusable(err)
	}
	return nil
}

// propose calls update with the stored value, and stores nothing.
func (f File[T]) propose(update func(T) (T, bool, error)) (next T, changed bool, err error) {
	current, err := f.Recall()
	if err != nil {
		return current, false, err
	}
	return update(current)
}

// lock makes the file's folder if need be, and locks it.
func (f File[T]) lock() (unlock func(), err error) {
	dir := filepath.Dir(f.Path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	return fsx.LockDir(ctx, dir)
}

func (f File[T]) write(value T) error {
	data, err := json.Marshal(stored[T]{Format: f.Format, Seen: value})
	if err != nil {
		return err
	}
	if int64(len(data)) >= f.MaxSize {
		return fault.New(fault.Usage, "too-large", "it would be larger than the limit of %d bytes", f.MaxSize)
	}
	if f.BeforeStoring != nil {
		if err := f.BeforeStoring(); err != nil {
			return err
		}
	}
	return fsx.WriteFile(f.Path, append(data, '\n'), 0o600)
}

func (f File[T]) unusable(err error) error {
	return fault.New(fault.Usage, f.Code, "cannot remember the newest %s: %w", f.Subject, err).
		At(filepath.Dir(f.Path), 0).
		WithHint("set KEYTURN_HOME to a folder that can be written and is kept")
}
