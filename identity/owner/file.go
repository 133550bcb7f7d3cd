package owner

import (
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/internal/encoding/format"
	"github.com/keyturn/keyturn/internal/encoding/identityfile"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

const (
	fileFormat  = identityfile.Format
	fileName    = "identity.json"
	maxFileSize = 1 << 20
)

// identityFile is the JSON of a saved identity.
type identityFile struct {
	Format     string   `json:"format"`
	Type       string   `json:"type"`
	Subject    string   `json:"subject"`
	Key        string   `json:"key"`
	Settings   Settings `json:",embed"`
	Unfinished bool     `json:"unfinished,omitzero"`
	Records    []string `json:"records"`
}

// ParseRecords returns the TXT values in the file of a saved identity, or else in a
// file that [identity.ParseValues] reads. It checks no signature.
func ParseRecords(data []byte) ([]string, error) {
	if records, ok := identityfile.Records(data); ok {
		return records, nil
	}
	values, err := identity.ParseValues(data)
	return values.Texts, err
}

// save replaces the identity's file in one step.
func (id *Identity) save() error {
	if err := id.checkOpen(); err != nil {
		return err
	}
	path := id.store.path(id.Subject())
	file := identityFile{
		Format:     fileFormat,
		Type:       id.Subject().Type().String(),
		Subject:    id.Subject().String(),
		Key:        identity.FormatKey(id.Key()),
		Settings:   id.Settings,
		Unfinished: id.Unfinished(),
		Records:    id.chain.texts(),
	}
	data, err := json.Marshal(file, jsontext.WithIndent("  "))
	if err != nil {
		return fsx.WriteError(path, err)
	}
	if len(data) >= maxFileSize {
		return fsx.WriteError(path, fmt.Errorf("it would be larger than the limit of %d bytes", maxFileSize))
	}
	return fsx.WriteFile(path, append(data, '\n'), 0o600)
}

// read loads the identity at path, and checks the signatures of its records.
func (s Store) read(path string) (*Identity, error) {
	data, _, err := text.ReadFile(path, maxFileSize)
	if err != nil {
		return nil, err
	}
	var file identityFile
	err = json.Unmarshal(data, &file)
	// A newer format may not decode, and is then to be named as newer, not as damaged.
	if newer := format.Newer(file.Format, fileFormat); newer != nil {
		return nil, newer.At(path, 0)
	}
	if err != nil {
		return nil, damaged(path, err)
	}
	c, err := file.chain()
	if err != nil {
		return nil, damaged(path, err)
	}
	if place := s.path(c.subject); place != path {
		return nil, damaged(path, fmt.Errorf("it is of %s, whose place is %s", c.subject, place))
	}
	return &Identity{Settings: file.Settings, chain: c}, nil
}

func (f identityFile) chain() (chain, error) {
	if f.Format != fileFormat || f.Records == nil {
		return chain{}, fmt.Errorf("its format is not %s", fileFormat)
	}
	subjectType, err := identity.ParseSubjectType(f.Type)
	if err != nil {
		return chain{}, err
	}
	subject, err := identity.ParseSubject(subjectType, f.Subject)
	if err != nil {
		return chain{}, err
	}
	current, err := identity.ParseKey(f.Key)
	if err != nil {
		return chain{}, err
	}
	c := chain{subject: subject, key: current, unfinished: f.Unfinished}
	for _, txt := range f.Records {
		if err := c.add(txt); err != nil {
			return chain{}, err
		}
	}
	return c, nil
}

func damaged(path string, cause error) error {
	return fault.New(fault.Malformed, "bad-identity", "the saved identity is damaged: %w", cause).
		At(path, 0).
		WithHint("restore it from a backup; signing without it could fork your own chain")
}
