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

// A File remembers one T.
type File[T any] struct {
	Path    string
	Format  string // such as "keyturn-pin-v1"
	Code    string // of its errors
	Subject string // such as "key history"
	MaxSize int64
	Sound   func(T) bool // tells a value that was written from damage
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
	err = json.Unmarshal(data, &m)
	if err := format.Newer(m.Format, f.Format); err != nil {
		return none, err.At(f.Path, 0)
	}
	if err != nil || m.Format != f.Format || !f.Sound(m.Seen) {
		return none, fault.New(fault.Usage, f.Code, "the memory of the %s is damaged", f.Subject).At(f.Path, 0).
			WithHint("make sure that you have the current %s, then delete this file", f.Subject)
	}
	return m.Seen, nil
}

// Advance shows what is remembered to judge, and stores what judge returns if it
// is news. Only news needs a folder that can be written. It is judged again under
// a lock, since another process may have seen more meanwhile.
func (f File[T]) Advance(judge func(seen T) (next T, news bool, err error)) error {
	consult := func() (T, bool, error) {
		seen, err := f.Recall()
		if err != nil {
			return seen, false, err
		}
		return judge(seen)
	}
	if _, news, err := consult(); !news || err != nil {
		return err
	}
	dir := filepath.Dir(f.Path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return f.unusable(err)
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	unlock, err := fsx.LockDir(ctx, dir)
	if err != nil {
		return f.unusable(err)
	}
	defer unlock()
	next, news, err := consult()
	if !news || err != nil {
		return err
	}
	return f.write(next)
}

func (f File[T]) write(value T) error {
	data, err := json.Marshal(stored[T]{f.Format, value})
	if err == nil && int64(len(data)) >= f.MaxSize {
		err = fault.New(fault.Usage, "too-large", "it would be larger than the limit of %d bytes", f.MaxSize)
	}
	if err == nil {
		err = fsx.WriteFile(f.Path, append(data, '\n'), 0o600)
	}
	if err != nil {
		return f.unusable(err)
	}
	return nil
}

func (f File[T]) unusable(err error) error {
	return fault.New(fault.Usage, f.Code, "cannot remember the newest %s: %w", f.Subject, err).At(filepath.Dir(f.Path), 0).
		WithHint("set KEYTURN_HOME to a folder that can be written and is kept")
}
