// Package settings reads config.toml: the user's, and a catalog's on top of it.
package settings

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/tomldoc"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

const maxSize = 1 << 20

// Settings are the values in force. The zero Settings are the defaults.
type Settings struct {
	CatalogRoot    string // catalog.root
	DefaultKey     string // keys.default_key
	DefaultBackend string // keys.default_backend
	JSON           bool   // output.json
	Experimental   bool   // identity.experimental

	// Unread is set if the user's file may exist and could not be read. A command
	// that chooses, makes or uses a key must stop at it, since the file may name
	// another key or backend than the default.
	Unread error
}

// A setting is a known key. Those without a destination belong to other tools
// that share the file, and are only checked.
type setting struct {
	kind tomldoc.Kind
	text *string
	flag *bool
}

func (s *Settings) known() map[string]setting {
	return map[string]setting{
		"catalog.root":            {kind: tomldoc.String, text: &s.CatalogRoot},
		"keys.default_key":        {kind: tomldoc.String, text: &s.DefaultKey},
		"keys.default_backend":    {kind: tomldoc.String, text: &s.DefaultBackend},
		"output.json":             {kind: tomldoc.Bool, flag: &s.JSON},
		"identity.experimental":   {kind: tomldoc.Bool, flag: &s.Experimental},
		"catalog.default":         {kind: tomldoc.String},
		"cache.path":              {kind: tomldoc.String},
		"cache.draft_ttl_seconds": {kind: tomldoc.Integer},
	}
}

// names lists the settings that keyturn acts on.
func (s *Settings) names() []string {
	var names []string
	for name, set := range s.known() {
		if set.text != nil || set.flag != nil {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// Home returns the folder of the user's keys and settings.
func Home() (string, error) {
	if home := os.Getenv("KEYTURN_HOME"); home != "" {
		return home, nil
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", fault.New(fault.Usage, "no-home", "cannot find your home folder: %w", err).WithHint("set KEYTURN_HOME")
	}
	return filepath.Join(home, ".atoms"), nil
}

// Read applies the user's file, and returns a warning for each unknown setting. A
// file that is not required may be missing. If it cannot be read, that is a
// warning, and is kept in Unread.
func (s *Settings) Read(path string, required bool) (warnings []*fault.Error, err error) {
	data, err := fsx.ReadFile(path, maxSize)
	if err == nil {
		return s.apply(path, data)
	}
	failure := fault.From(err, fault.Usage, "bad-config").WithKind(fault.Usage)
	switch {
	case required || failure.Code == "too-large":
		return nil, failure
	case fsx.Absent(err):
		return nil, nil
	}
	failure = failure.WithHint("make it readable, or set KEYTURN_HOME to a folder that you can read")
	s.Unread = failure
	warning := fault.New(fault.Usage, "settings-unread", "any settings in this file are not applied: %s", failure.Message)
	return []*fault.Error{warning.At(path, 0).WithHint("%s", failure.Hint)}, nil
}

func (s *Settings) apply(path string, data []byte) (warnings []*fault.Error, err error) {
	doc, err := tomldoc.Parse(path, data)
	if err != nil {
		err = mishap.Explain(err, data, "a settings file")
		return nil, fault.From(err, fault.Usage, "bad-config").WithKind(fault.Usage)
	}
	unknown := func(keys ...string) {
		warning := fault.New(fault.Usage, "unknown-setting", "unknown setting %s", strings.Join(keys, ".")).
			At(path, doc.Line(keys...)).
			WithHint("it has no effect; the settings are %s", strings.Join(s.names(), ", "))
		warnings = append(warnings, warning)
	}
	known := s.known()
	for _, section := range doc.Root().Keys() {
		table := doc.Root().Get(section)
		if table.Kind() != tomldoc.Table {
			unknown(section)
		}
		for _, name := range table.Keys() {
			value := table.Get(name)
			switch set, ok := known[section+"."+name]; {
			case !ok:
				unknown(section, name)
			case value.Kind() != set.kind:
				return nil, fault.New(fault.Usage, "bad-config", "%s.%s: expected %s, found %s", section, name, set.kind, value.Kind()).
					At(path, doc.Line(section, name))
			case set.text != nil:
				text, _ := value.Str()
				*set.text = strings.TrimSpace(text)
			case set.flag != nil:
				*set.flag, _ = value.Bool()
			}
		}
	}
	if rest, ok := strings.CutPrefix(s.CatalogRoot, "~/"); ok {
		if home, err := os.UserHomeDir(); err == nil {
			s.CatalogRoot = filepath.Join(home, rest)
		}
	}
	return warnings, nil
}

// ReadCatalog applies the overrides of the catalog at root, unless its file is
// the user's own. A catalog may come from anyone, so it can name neither another
// catalog nor the address of a backend.
func (s *Settings) ReadCatalog(root, userFile string) ([]*fault.Error, error) {
	path := filepath.Join(root, ".atoms", "config.toml")
	info, err := os.Stat(path)
	if fsx.Absent(err) {
		return nil, nil
	}
	if err != nil {
		if filepath.Clean(userFile) == path {
			return nil, nil // Read has reported it
		}
		warning := fault.New(fault.Usage, "settings-unread", "any settings of the catalog are not applied: %w", errors.Unwrap(err))
		return []*fault.Error{warning.At(path, 0)}, nil
	}
	if user, err := os.Stat(userFile); err == nil && os.SameFile(info, user) {
		return nil, nil
	}
	next := *s
	warnings, err := next.Read(path, true)
	if err != nil {
		return nil, err
	}
	if next.DefaultBackend != s.DefaultBackend && strings.Contains(next.DefaultBackend, ":") {
		return nil, fault.New(fault.Usage, "bad-config", "a catalog may name a kind of backend, but not where it is").At(path, 0).
			WithHint("move keys.default_backend to your own config.toml")
	}
	if next.CatalogRoot != s.CatalogRoot || next.Experimental != s.Experimental {
		warning := fault.New(fault.Usage, "ignored-setting", "catalog.root and identity.experimental have no effect in a catalog")
		warnings = append(warnings, warning.At(path, 0).WithHint("move them to your own config.toml"))
	}
	next.CatalogRoot = s.CatalogRoot
	next.Experimental = s.Experimental
	*s = next
	return warnings, nil
}
