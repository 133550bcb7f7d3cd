package keystore

import (
	"context"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/keystore/file"
)

// Options configure a [Store].
type Options struct {
	// Passphrase returns the passphrase of the named file key. create is true
	// when the passphrase is being chosen. Calls never overlap, and the result
	// is neither kept nor changed. Its line end, byte-order mark and Unicode form
	// do not matter; see [file.Dir].
	Passphrase func(ctx context.Context, name string, create bool) ([]byte, error)
	// ScryptWorkFactor is the base-2 logarithm of the cost of unlocking a new
	// file key, from 1 to 22. Zero means age's default.
	ScryptWorkFactor int
	// Backends are the other backends, by URI scheme in lower case. The scheme
	// "file" is built in and cannot be replaced.
	Backends map[string]Backend
	// Places are URIs that say where a backend is when only its kind is given, as by a
	// catalog. The first of that kind is used. They must come from the user.
	Places []string
}

// A Store is the keys of one home. It is safe for concurrent use.
type Store struct {
	dir      string // empty if Open was given no home
	files    *fileBackend
	backends map[string]Backend
	places   []string

	mu           sync.Mutex // guards the fields below
	unlocks      map[unlockID]*unlock
	beforeRecord func(Entry) error
}

// Open returns the store of a home. It does no I/O, and nothing is created
// until a key is stored. With an empty home, every use is a [fault.Usage].
func Open(home string, opts Options) *Store {
	s := &Store{
		backends: map[string]Backend{},
		places:   slices.DeleteFunc(slices.Clone(opts.Places), func(uri string) bool { return !strings.Contains(uri, ":") }),
		unlocks:  map[unlockID]*unlock{},
	}
	if home != "" {
		s.dir = filepath.Join(home, "keys")
	}
	s.files = &fileBackend{
		dir: file.Dir{Path: s.dir, Passphrase: opts.Passphrase, WorkFactor: opts.ScryptWorkFactor},
	}
	for kind, b := range opts.Backends {
		s.backends[strings.ToLower(kind)] = b
	}
	// These come last, so that no option replaces them.
	s.backends[fileKind] = s.files
	s.backends[pairKind] = pairBackend{store: s}
	return s
}

func (s *Store) checkHome() error {
	if s.dir == "" {
		return fault.New(fault.Usage, "no-home", "the path of the keystore's home is empty").
			WithHint("name a folder; the current one is written as a dot")
	}
	return nil
}
