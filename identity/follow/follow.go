package identitystore

import (
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/memory"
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

// Recall returns what walks have learnt of a subject, or nil if nothing. A memory
// that may exist and cannot be read is an error, since it may hold a revocation.
func (s Store) Recall(subject identity.Subject) (*identity.Memory, error) {
	if s.Home == "" {
		return nil, nil
	}
	f := s.memoryFile(subject)
	seen, err := f.Recall()
	if fsx.Absent(err) {
		return nil, nil
	}
	if errors.Is(err, fs.ErrPermission) {
		return nil, fault.New(fault.Usage, f.Code, "cannot read what earlier walks learnt of %s: %w", subject, fs.ErrPermission).
			At(f.Path, 0).
			WithHint("set KEYTURN_HOME to a folder that you can read, or do without the memory: add --no-memory")
	}
	if err != nil {
		return nil, err
	}
	return parseMemory(f.Path, seen)
}

// Walk is [identity.Walk] with the subject's memory, which it brings up to date. If
// what it learnt cannot be stored, the result stands and has a warning.
func (s Store) Walk(subject identity.Subject, pin *key.PublicKey, txts []string, opts identity.WalkOptions) (identity.Result, error) {
	var err error
	if opts.Memory, err = s.Recall(subject); err != nil {
		return identity.Result{}, err
	}
	result, err := identity.Walk(subject, pin, txts, opts)
	if err != nil || !result.Learned {
		return result, err
	}
	if s.Home == "" {
		result.Warnings = append(result.Warnings, notRemembered(errors.New("there is no home folder")))
		return result, nil
	}
	// Another process may have learnt more meanwhile, so the walk is made again under the lock.
	f := s.memoryFile(subject)
	var walkErr error
	err = f.Advance(func(seen jsontext.Value) (next jsontext.Value, news bool, err error) {
		if opts.Memory, walkErr = parseMemory(f.Path, seen); walkErr != nil {
			return nil, false, walkErr
		}
		if result, walkErr = identity.Walk(subject, pin, txts, opts); walkErr != nil {
			return nil, false, walkErr
		}
		return result.Memory.Bytes(), result.Learned, nil
	})
	if walkErr != nil {
		return identity.Result{}, walkErr
	}
	if err != nil {
		result.Warnings = append(result.Warnings, notRemembered(err))
	}
	return result, nil
}

func notRemembered(cause error) *fault.Error {
	return fault.New(fault.Usage, "not-remembered", "withheld records could later undo this result: %w", cause).
		WithHint("set KEYTURN_HOME to a folder that can be written and is kept")
}

// Fetch is [identity.Fetch] with the subject's memory, to which it adds the
// revocations that it meets.
func (s Store) Fetch(subject identity.Subject, announced, rotations []string, opts identity.FetchOptions) (identity.FetchResult, error) {
	var err error
	if opts.Memory, err = s.Recall(subject); err != nil {
		return identity.FetchResult{}, err
	}
	result, verdict := identity.Fetch(subject, announced, rotations, opts)
	for _, revoked := range result.Revoked {
		walk, err := s.Walk(subject, revoked.Key, rotations, identity.WalkOptions{Now: opts.Now})
		if err != nil {
			return identity.FetchResult{}, err
		}
		if i := slices.IndexFunc(walk.Warnings, isNotRemembered); i >= 0 {
			result.Warnings = append(result.Warnings, walk.Warnings[i])
			break
		}
	}
	return result, verdict
}

func isNotRemembered(warning *fault.Error) bool { return warning.Code == "not-remembered" }

// CheckUnused refuses to go on from k if a walk on this machine has seen it revoked
// or rotated away. That is all there is to go by where the zone cannot be read.
func (s Store) CheckUnused(id *Identity, k *key.PublicKey, now time.Time) error {
	remembered, err := s.Recall(id.Subject)
	if err != nil {
		return err
	}
	result, err := identity.Walk(id.Subject, k, nil, identity.WalkOptions{Now: now, Memory: remembered})
	switch {
	case err != nil:
		return err
	case result.Outcome == identity.Current:
		return nil
	case result.Outcome == identity.Revoked && len(result.Path) == 0:
		return revokedElsewhere(id.Subject, k, "an earlier lookup found")
	}
	return fault.New(fault.Verification, "already-rotated",
		"an earlier lookup found a hop from your key %s, and a second would be a fork", Hex(k)).
		WithHint("if you made it on another machine, go on there; if not, that key is stolen: %s",
			Command("revoke", id.Subject, "--key", Hex(k)))
}
