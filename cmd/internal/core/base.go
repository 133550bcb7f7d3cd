// Package core holds what keyturn and keyturn-verify share in one run: the output, the
// settings, and finding a catalog and a pin. It links no keystore and no network client.
package core

import (
	"cmp"
	"path/filepath"
	"sync"

	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/fault"
)

// A Base is one run of a program.
type Base struct {
	Printer

	CatalogFlag  string
	ConfigFlag   string
	FormatChosen bool // by a flag, which settings do not override

	Settings     settings.Settings
	SettingsFile string

	stalePins sync.Map // the names of those that the user has been told of
}

// Usage returns the error for a command line that is wrong.
func Usage(format string, args ...any) *fault.Error {
	return fault.New(fault.Usage, "usage", format, args...)
}

// ReadSettings reads the user's settings file, or the one that --config names.
func (b *Base) ReadSettings() error {
	home, err := settings.Home()
	if err != nil && b.ConfigFlag == "" {
		return nil //nolint:nilerr // verifying needs no home; what does will say so
	}
	b.SettingsFile = cmp.Or(b.ConfigFlag, filepath.Join(home, "config.toml"))
	return b.ApplySettings(b.Settings.Read(b.SettingsFile, b.ConfigFlag != ""))
}

// ApplySettings acts on settings that have just been read, and passes the error on.
func (b *Base) ApplySettings(warnings []*fault.Error, err error) error {
	if !b.FormatChosen {
		b.JSON = b.Settings.JSON
	}
	b.Warn(warnings...)
	return err
}
