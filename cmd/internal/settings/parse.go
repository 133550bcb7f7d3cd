package settings

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/tomldoc"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

// A setting is a known key. Those without a destination belong to other tools
// that share the file, and are only checked.
type setting struct {
	kind     tomldoc.Kind
	text     *string
	flag     *bool
	scheme   string // what a URI in text must begin with
	inverted bool   // flag holds the opposite, since the setting's default is true
}

func (s *Settings) known() map[string]setting {
	return map[string]setting{
		"catalog.root":                 {kind: tomldoc.String, text: &s.CatalogRoot},
		"catalog.signing_record":       {kind: tomldoc.Bool, flag: &s.NoSigningRecord, inverted: true},
		"keys.default_key":             {kind: tomldoc.String, text: &s.DefaultKey},
		"keys.default_backend":         {kind: tomldoc.String, text: &s.DefaultBackend},
		"backends.vault":               {kind: tomldoc.String, text: &s.Places.Vault, scheme: "vault-"},
		"backends.hsm":                 {kind: tomldoc.String, text: &s.Places.HSM, scheme: "pkcs11:"},
		"backends.aws-secrets-manager": {kind: tomldoc.String, text: &s.Places.Secrets, scheme: "aws-secrets:"},
		"output.json":                  {kind: tomldoc.Bool, flag: &s.JSON},
		"identity.experimental":        {kind: tomldoc.Bool, flag: &s.Experimental},
		"catalog.default":              {kind: tomldoc.String},
		"cache.path":                   {kind: tomldoc.String},
		"cache.draft_ttl_seconds":      {kind: tomldoc.Integer},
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

// store puts a value of the right kind in the setting's destination, if it has one.
func (set setting) store(value tomldoc.Value) {
	if set.text != nil {
		text, _ := value.Str()
		*set.text = strings.TrimSpace(text)
	}
	if set.flag != nil {
		on, _ := value.Bool()
		*set.flag = on != set.inverted
	}
}

// hasItsScheme is false for a backend's place that would never be used for its kind.
func (set setting) hasItsScheme() bool {
	if set.scheme == "" || *set.text == "" {
		return true
	}
	return strings.HasPrefix(strings.ToLower(*set.text), set.scheme) && strings.Contains(*set.text, ":")
}

// apply stores the settings in a file's content, and returns a warning for each unknown one.
func (s *Settings) apply(path string, data []byte) ([]*fault.Error, error) {
	doc, err := tomldoc.Parse(path, data)
	if err != nil {
		err = mishap.Explain(err, data, "a settings file")
		return nil, fault.From(err, fault.Usage, "bad-config").WithKind(fault.Usage)
	}
	var warnings []*fault.Error
	known := s.known()
	for _, section := range doc.Root().Keys() {
		table := doc.Root().Get(section)
		if table.Kind() != tomldoc.Table {
			warnings = append(warnings, s.unknownSetting(section).At(path, doc.Line(section)))
			continue
		}
		for _, name := range table.Keys() {
			fullName := section + "." + name
			set, ok := known[fullName]
			if !ok {
				warnings = append(warnings, s.unknownSetting(fullName).At(path, doc.Line(section, name)))
				continue
			}
			value := table.Get(name)
			if value.Kind() != set.kind {
				e := fault.New(fault.Usage, "bad-config", "%s: expected %s, found %s", fullName, set.kind, value.Kind())
				return nil, e.At(path, doc.Line(section, name))
			}
			set.store(value)
			if !set.hasItsScheme() {
				return nil, fault.New(fault.Usage, "bad-config", "%s: expected a URI that begins with %s", fullName, set.scheme).
					At(path, doc.Line(section, name))
			}
		}
	}
	s.CatalogRoot = ExpandHome(s.CatalogRoot)
	return warnings, nil
}

func (s *Settings) unknownSetting(name string) *fault.Error {
	return fault.New(fault.Usage, "unknown-setting", "unknown setting %s", name).
		WithHint("it has no effect; the settings are %s", strings.Join(s.names(), ", "))
}

// ExpandHome replaces a leading "~/" with the user's home folder, if that is known.
func ExpandHome(path string) string {
	rest, ok := strings.CutPrefix(filepath.ToSlash(path), "~/")
	if !ok {
		return path
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return path
	}
	return filepath.Join(home, rest)
}
