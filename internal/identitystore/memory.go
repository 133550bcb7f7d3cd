package identitystore

import (
	"path/filepath"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/internal/memory"
	"github.com/keyturn/keyturn/key"
)

func (s Store) memoryFile(subject identity.Subject) memory.File[jsontext.Value] {
	return memory.File[jsontext.Value]{
		Path:   filepath.Join(s.Home, "successions", digest(subject)+".json"),
		Format: "keyturn-succession-v1", Code: "bad-memory", Subject: "key of " + subject.String(),
		MaxSize: identity.MaxMemorySize + 1024,
		Sound:   func(v jsontext.Value) bool { return v.Kind() == '{' },
	}
}

func parseMemory(path string, seen jsontext.Value) (*identity.Memory, error) {
	if seen == nil {
		return nil, nil
	}
	m, err := identity.ParseMemory(seen)
	if err != nil {
		return nil, fault.From(err, fault.Usage, "bad-memory").WithKind(fault.Usage).At(path, 0)
	}
	return m, nil
}

// Recall returns what walks have learnt of a subject, or nil if nothing.
func (s Store) Recall(subject identity.Subject) (*identity.Memory, error) {
	f := s.memoryFile(subject)
	seen, err := f.Recall()
	if err != nil {
		return nil, err
	}
	return parseMemory(f.Path, seen)
}

// Walk is [identity.Walk] with the subject's memory, which it brings up to date.
func (s Store) Walk(subject identity.Subject, pin *key.PublicKey, txts []string, opts identity.WalkOptions) (identity.Result, error) {
	f := s.memoryFile(subject)
	var result identity.Result
	err := f.Advance(func(seen jsontext.Value) (next jsontext.Value, news bool, err error) {
		if opts.Memory, err = parseMemory(f.Path, seen); err != nil {
			return nil, false, err
		}
		if result, err = identity.Walk(subject, pin, txts, opts); err != nil {
			return nil, false, err
		}
		return result.Memory.Bytes(), result.Learned, nil
	})
	if err != nil {
		return identity.Result{}, err
	}
	return result, nil
}
