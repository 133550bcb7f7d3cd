// Package follow follows other people's identities, and remembers on disk what it
// has seen. Whoever withholds a record later can then neither step a reader back to
// a retired key nor revive a revoked one.
//
// It is [identity.Walk] and [identity.Fetch] with an [identity.Memory] for each
// subject, kept where the keyturn command keeps them. It makes no network call.
package follow

import (
	"errors"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/internal/filename"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/memory"
	"github.com/keyturn/keyturn/key"
)

const codeNotRemembered = "not-remembered"

// A Store holds the memories of one home folder. Several processes may share it.
// With an empty Home it still walks and fetches, and remembers nothing.
type Store struct {
	Home string
}

// Recall returns what walks have learnt of a subject, or nil if nothing. A memory
// that may exist and cannot be read is an error, since it may hold a revocation.
func (s Store) Recall(subject identity.Subject) (*identity.Memory, error) {
	if s.Home == "" {
		return nil, nil
	}
	file := s.memoryFile(subject)
	stored, err := file.Recall()
	if fsx.Absent(err) {
		return nil, nil
	}
	if errors.Is(err, fs.ErrPermission) {
		return nil, fault.New(fault.Usage, file.Code,
			"cannot read what earlier walks learnt of %s: %w", subject, fs.ErrPermission).
			At(file.Path, 0).
			WithHint("set KEYTURN_HOME to a folder that you can read, or do without the memory: add --no-memory")
	}
	if err != nil {
		return nil, err
	}
	return parseMemory(file.Path, stored)
}

// Walk is [identity.Walk] with the subject's stored memory in place of opts.Memory.
// It stores what it learns. If it cannot, the result stands and has the warning
// "not-remembered".
func (s Store) Walk(
	subject identity.Subject, pin *key.PublicKey, txts []string, opts identity.WalkOptions,
) (identity.Result, error) {
	remembered, err := s.Recall(subject)
	if err != nil {
		return identity.Result{}, err
	}
	opts.Memory = remembered
	result, err := identity.Walk(subject, pin, txts, opts)
	if err != nil {
		return identity.Result{}, err
	}
	if !result.Learned {
		return result, nil
	}
	if s.Home == "" {
		result.Warnings = append(result.Warnings, notRemembered(errors.New("there is no home folder")))
		return result, nil
	}

	// Another process may have learnt more meanwhile, so the walk is made again under the lock.
	file := s.memoryFile(subject)
	var walkErr error
	storeErr := file.Advance(func(stored jsontext.Value) (jsontext.Value, bool, error) {
		opts.Memory, walkErr = parseMemory(file.Path, stored)
		if walkErr != nil {
			return nil, false, walkErr
		}
		result, walkErr = identity.Walk(subject, pin, txts, opts)
		if walkErr != nil {
			return nil, false, walkErr
		}
		return result.Memory.Bytes(), result.Learned, nil
	})
	if walkErr != nil {
		return identity.Result{}, walkErr
	}
	if storeErr != nil {
		result.Warnings = append(result.Warnings, notRemembered(storeErr))
	}
	return result, nil
}

// Fetch is [identity.Fetch] with the subject's stored memory in place of opts.Memory.
// It stores the revocations that it meets, as [Store.Walk] does.
func (s Store) Fetch(
	subject identity.Subject, identityTXTs, rotationTXTs []string, opts identity.FetchOptions,
) (identity.FetchResult, error) {
	remembered, err := s.Recall(subject)
	if err != nil {
		return identity.FetchResult{}, err
	}
	opts.Memory = remembered

	// A fetch that chooses no identity still lists the revoked ones.
	result, fetchErr := identity.Fetch(subject, identityTXTs, rotationTXTs, opts)
	for _, revoked := range result.Revoked {
		walk, err := s.Walk(subject, revoked.Key, rotationTXTs, identity.WalkOptions{Now: opts.Now})
		if err != nil {
			return identity.FetchResult{}, err
		}
		if i := slices.IndexFunc(walk.Warnings, isNotRemembered); i >= 0 {
			result.Warnings = append(result.Warnings, walk.Warnings[i])
			break
		}
	}
	return result, fetchErr
}

func (s Store) memoryFile(subject identity.Subject) memory.File[jsontext.Value] {
	return memory.File[jsontext.Value]{
		Path:    filepath.Join(s.Home, "successions", filename.Of(subject)+".json"),
		Format:  "keyturn-succession-v1",
		Code:    "bad-memory",
		Subject: "key of " + subject.String(),
		MaxSize: identity.MaxMemorySize + 1024,
		Sound:   func(v jsontext.Value) bool { return v.Kind() == '{' },
	}
}

func parseMemory(path string, stored jsontext.Value) (*identity.Memory, error) {
	if stored == nil {
		return nil, nil
	}
	m, err := identity.ParseMemory(stored)
	if err != nil {
		return nil, fault.From(err, fault.Usage, "bad-memory").WithKind(fault.Usage).At(path, 0)
	}
	return m, nil
}

func notRemembered(cause error) *fault.Error {
	return fault.New(fault.Usage, codeNotRemembered, "withheld records could later undo this result: %w", cause).
		WithHint("set KEYTURN_HOME to a folder that can be written and is kept")
}

func isNotRemembered(warning *fault.Error) bool {
	return warning.Code == codeNotRemembered
}
