// Package identitystore keeps, in the user's home, the identities that the user
// publishes and what walks have learnt of other people's. It also reads the files
// that the identity commands take: lists of TXT values and DMP's settings.
//
// An identity is saved before any of its records is sent, and holds no secret. A
// file that cannot be read is a failure, never an empty identity or memory.
package identitystore

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/internal/encoding/format"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

const (
	fileFormat  = "keyturn-identity-v1"
	fileName    = "identity.json"
	maxFileSize = 1 << 20
)

// A Store is the identities and memories of one home. With an empty Home it can
// still walk and fetch, and remembers nothing.
type Store struct{ Home string }

type file struct {
	Format  string   `json:"format"`
	Type    string   `json:"type"`
	Subject string   `json:"subject"`
	Key     string   `json:"key"`
	Options Options  `json:",embed"`
	Records []string `json:"records"`
}

// digest names a subject's files, since a subject may hold any character.
func digest(s identity.Subject) string {
	return fmt.Sprintf("%s-%.16x", s.Type(), sha256.Sum256([]byte(s.String())))
}

func (s Store) path(subject identity.Subject) string {
	return filepath.Join(s.Home, "identities", digest(subject), fileName)
}

// Load returns the subject's identity, which has no Key if none was ever saved.
func (s Store) Load(subject identity.Subject) (*Identity, error) {
	id, err := s.read(s.path(subject))
	if errors.Is(err, fs.ErrNotExist) {
		return &Identity{Subject: subject}, nil
	}
	return id, err
}

// Subjects lists the saved identities. Those that cannot be read are in the error.
func (s Store) Subjects() ([]identity.Subject, error) {
	dir := filepath.Join(s.Home, "identities")
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fsx.ReadError(dir, err)
	}
	var subjects []identity.Subject
	var errs []error
	for _, e := range entries {
		if !e.IsDir() || isCopy(e.Name(), entries) {
			continue
		}
		if id, err := s.read(filepath.Join(dir, e.Name(), fileName)); err == nil {
			subjects = append(subjects, id.Subject)
		} else if !errors.Is(err, fs.ErrNotExist) {
			errs = append(errs, err)
		}
	}
	return subjects, errors.Join(errs...)
}

// isCopy reports whether a folder is named as a copy of another, such as "NAME copy"
// or "NAME.bak". Every real name ends in a digest of one length, so none extends another.
func isCopy(name string, entries []fs.DirEntry) bool {
	return slices.ContainsFunc(entries, func(e fs.DirEntry) bool {
		_, digits, _ := strings.Cut(e.Name(), "-")
		return len(digits) == 32 && name != e.Name() && strings.HasPrefix(name, e.Name())
	})
}

// Edit gives change the subject's identity, and a function that saves it, while
// no other process can edit it.
func (s Store) Edit(ctx context.Context, subject identity.Subject, change func(id *Identity, save func() error) error) error {
	path := s.path(subject)
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return fsx.WriteError(dir, err)
	}
	wait, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	unlock, err := fsx.LockDir(wait, dir)
	if err != nil {
		return err
	}
	defer unlock()
	id, err := s.Load(subject)
	if err != nil {
		return err
	}
	return change(id, func() error { return write(path, id) })
}

func write(path string, id *Identity) error {
	data, err := json.Marshal(file{fileFormat, id.Subject.Type().String(), id.Subject.String(), Hex(id.Key), id.Options, id.values()}, jsontext.WithIndent("  "))
	if err == nil && len(data) >= maxFileSize {
		err = fmt.Errorf("it would be larger than the limit of %d bytes", maxFileSize)
	}
	if err != nil {
		return fsx.WriteError(path, err)
	}
	return fsx.WriteFile(path, append(data, '\n'), 0o600)
}

func (s Store) read(path string) (*Identity, error) {
	data, _, err := text.ReadFile(path, maxFileSize)
	if err != nil {
		return nil, err
	}
	var f file
	err = json.Unmarshal(data, &f)
	if newer := format.Newer(f.Format, fileFormat); newer != nil {
		return nil, newer.At(path, 0)
	}
	var id *Identity
	if err == nil {
		id, err = f.identity()
	}
	if err == nil && s.path(id.Subject) != path {
		err = fmt.Errorf("it is of %s, whose place is %s", id.Subject, s.path(id.Subject))
	}
	if err != nil {
		return nil, fault.New(fault.Malformed, "bad-identity", "the saved identity is damaged: %w", err).At(path, 0).
			WithHint("restore it from a backup; signing without it could fork your own chain")
	}
	return id, nil
}

func (f file) identity() (*Identity, error) {
	if f.Format != fileFormat || f.Records == nil {
		return nil, fmt.Errorf("its format is not %s", fileFormat)
	}
	t, err := identity.ParseSubjectType(f.Type)
	if err != nil {
		return nil, err
	}
	id := &Identity{Options: f.Options}
	if id.Subject, err = identity.ParseSubject(t, f.Subject); err != nil {
		return nil, err
	}
	if id.Key, err = ParseKey(f.Key); err != nil {
		return nil, err
	}
	for _, value := range f.Records {
		if err := id.add(value); err != nil {
			return nil, err
		}
	}
	return id, nil
}
