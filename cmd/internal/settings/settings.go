// Package settings reads config.toml: the user's, and a catalog's on top of it.
package settings

import (
	"errors"
	"os"
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

const maxSize = 1 << 20

// Settings are the values in force. The zero Settings are the defaults.
type Settings struct {
	CatalogRoot     string // catalog.root
	DefaultKey      string // keys.default_key
	DefaultBackend  string // keys.default_backend
	NoSigningRecord bool   // the opposite of catalog.signing_record
	JSON            bool   // output.json
	Experimental    bool   // identity.experimental

	// Places say where each kind of backend is. They come from the user's file alone.
	Places Places

	// Unread is set if the user's file may exist and could not be read. A command
	// that chooses, makes or uses a key must stop at it, since the file may name
	// another key or backend than the default.
	Unread error
}

// Places are the URIs that a kind of backend stands for.
type Places struct {
	Vault   string // backends.vault
	HSM     string // backends.hsm
	Secrets string // backends.aws-secrets-manager

	userDefault string // the user's own keys.default_backend, which a catalog may override
}

// URIs returns the places in their order of preference. Some may be empty.
func (p Places) URIs() []string { return []string{p.Vault, p.HSM, p.Secrets, p.userDefault} }

// Home returns the folder of the user's keys and settings.
func Home() (string, error) {
	if home := os.Getenv("KEYTURN_HOME"); home != "" {
		return home, nil
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", fault.New(fault.Usage, "no-home", "cannot find your home folder: %w", err).
			WithHint("set KEYTURN_HOME")
	}
	return filepath.Join(home, ".atoms"), nil
}

// Read applies the user's file, and returns a warning for each unknown setting. A
// file that is not required may be missing. If it cannot be read, that is a
// warning, and is kept in Unread.
func (s *Settings) Read(path string, required bool) (warnings []*fault.Error, err error) {
	data, err := fsx.ReadFile(path, maxSize)
	if err != nil {
		return s.readFailed(path, required, err)
	}
	warnings, err = s.apply(path, data)
	s.Places.userDefault = s.DefaultBackend
	return warnings, err
}

// readFailed decides whether a file that cannot be read is an error, a warning or neither.
func (s *Settings) readFailed(path string, required bool, err error) ([]*fault.Error, error) {
	failure := fault.From(err, fault.Usage, "bad-config").WithKind(fault.Usage)
	switch {
	case required || failure.Code == "too-large":
		return nil, failure
	case fsx.Absent(err):
		return nil, nil
	}
	failure = failure.WithHint("make it readable, or set KEYTURN_HOME to a folder that you can read")
	s.Unread = failure
	warning := fault.New(fault.Usage, "settings-unread",
		"any settings in this file are not applied: %s", failure.Message)
	return []*fault.Error{warning.At(path, 0).WithHint("%s", failure.Hint)}, nil
}

// ReadCatalog applies the overrides of the catalog at root, unless its file is
// the user's own. A catalog may come from anyone, so it can name neither another
// catalog nor the address of a backend. After an error the settings are unchanged.
func (s *Settings) ReadCatalog(root, userFile string) ([]*fault.Error, error) {
	path := filepath.Join(root, ".atoms", "config.toml")
	info, err := os.Stat(path)
	if fsx.Absent(err) {
		return nil, nil
	}
	if err != nil {
		if filepath.Clean(userFile) == path {
			return nil, nil // Read has reported it.
		}
		warning := fault.New(fault.Usage, "settings-unread",
			"any settings of the catalog are not applied: %w", errors.Unwrap(err))
		return []*fault.Error{warning.At(path, 0)}, nil
	}
	if isSameFile(info, userFile) {
		return nil, nil
	}
	return s.applyCatalog(path)
}

func isSameFile(info os.FileInfo, path string) bool {
	other, err := os.Stat(path)
	return err == nil && os.SameFile(info, other)
}

// applyCatalog applies as much of a catalog's file as a catalog may set.
func (s *Settings) applyCatalog(path string) ([]*fault.Error, error) {
	next := *s
	warnings, err := next.Read(path, true)
	if err != nil {
		return nil, err
	}
	if next.DefaultBackend != s.DefaultBackend && strings.Contains(next.DefaultBackend, ":") {
		return nil, fault.New(fault.Usage, "bad-config", "a catalog may name a kind of backend, but not where it is").
			At(path, 0).
			WithHint("move keys.default_backend to your own config.toml")
	}
	next.Places.userDefault = s.Places.userDefault
	if next.Places != s.Places {
		return nil, fault.New(fault.Usage, "bad-config", "a catalog may name a kind of backend, but not where it is").
			At(path, 0).
			WithHint("move the table [backends] to your own config.toml")
	}
	if next.CatalogRoot != s.CatalogRoot || next.Experimental != s.Experimental {
		warning := fault.New(fault.Usage, "ignored-setting",
			"catalog.root and identity.experimental have no effect in a catalog")
		warnings = append(warnings, warning.At(path, 0).WithHint("move them to your own config.toml"))
	}
	next.CatalogRoot = s.CatalogRoot
	next.Experimental = s.Experimental
	*s = next
	return warnings, nil
}
