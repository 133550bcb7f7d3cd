// Package keystore gives names to a user's signing keys, wherever they are kept.
//
// A [Store] holds one public record for each key in the folder "keys" of a
// home. The private key is in a [Backend]: by default an encrypted file beside
// the record. A key is stored first and recorded second, and it exists only
// once its record does, so an interrupted run leaves a whole key or a free
// name. A key file that it left is cleared when the next key is stored. Nothing is
// ever overwritten, and processes may share a home.
//
// A name is 1 to 64 ASCII letters, digits and the marks . _ - + @, and starts
// with a letter or digit. Names are compared without case. A name cannot look
// like a fingerprint or another key's id, or be a device name of Windows.
package keystore

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore/file"
)

// ErrNotFound is matched by the error of [Store.Find] when there is no such key.
var ErrNotFound = errors.New("no such key")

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
}

// An Entry is what is known of a key without unlocking it.
type Entry struct {
	Name      string
	Public    *key.PublicKey
	Backend   string  // the backend's kind, which is its URI scheme; "pair" if its halves are kept apart
	Location  string  // meaningful to the backend alone
	Custody   Custody // the weakest, if the Store lacks the backend
	CreatedAt time.Time

	// LedgerKeyID is what the key goes by in a ledger and in a JWK Set: its id,
	// unless its backend is a [Labeler].
	LedgerKeyID string
}

// Provenance says where the key, or a pair's Ed25519 half, signs, in a ledger's
// terms: "in-process", "vault-transit", "aws-kms", "pkcs11" or "external".
func (e Entry) Provenance() string {
	switch kind := e.Parts()[0].Backend; {
	case kind == "vault-transit" || kind == "aws-kms" || kind == "pkcs11" && !strings.Contains(e.Parts()[0].Location, "type=data"):
		return kind
	case e.Custody.InMemory:
		return "in-process"
	}
	return "external"
}

// A Store is the keys of one home. It is safe for concurrent use.
type Store struct {
	dir      string // empty if Open was given no home
	files    *fileBackend
	backends map[string]Backend

	mu      sync.Mutex
	unlocks map[slot]*unlock
}

// Open returns the store of a home. It does no I/O, and nothing is created
// until a key is stored. With an empty home, every use is a [fault.Usage].
func Open(home string, opts Options) *Store {
	s := &Store{backends: map[string]Backend{}, unlocks: map[slot]*unlock{}}
	if home != "" {
		s.dir = filepath.Join(home, "keys")
	}
	for kind, b := range opts.Backends {
		s.backends[strings.ToLower(kind)] = b
	}
	s.backends[pairKind] = pairBackend{s}
	s.files = &fileBackend{dir: file.Dir{Path: s.dir, Passphrase: opts.Passphrase, WorkFactor: opts.ScryptWorkFactor}}
	s.backends[fileKind] = s.files
	return s
}

func (s *Store) checkHome() error {
	if s.dir == "" {
		return fault.New(fault.Usage, "no-home", "the path of the keystore's home is empty").
			WithHint("name a folder; the current one is written as a dot")
	}
	return nil
}

// List returns the keys, oldest first. If a record cannot be read, it returns
// the other keys together with the error for the first such record.
func (s *Store) List() ([]Entry, error) {
	if err := s.checkHome(); err != nil {
		return nil, err
	}
	files, err := os.ReadDir(s.dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fault.From(err, fault.Signing, "unreadable").
			WithHint("your keys are kept there; set KEYTURN_HOME to a folder that you can read")
	}
	var entries []Entry
	var damage error
	for _, f := range files {
		if strings.HasPrefix(f.Name(), ".") || filepath.Ext(f.Name()) != recordExt {
			continue
		}
		e, err := readRecord(filepath.Join(s.dir, f.Name()))
		if err != nil && s.isCopy(f.Name()) {
			continue
		}
		if err != nil {
			damage = cmp.Or(damage, err)
			continue
		}
		entries = append(entries, s.described(e))
	}
	slices.SortStableFunc(entries, func(a, b Entry) int { return a.CreatedAt.Compare(b.CreatedAt) })
	return entries, damage
}

// isCopy reports whether a file only repeats a record that is in its right place,
// as "release copy.json" and the conflict files of synchronised folders do.
func (s *Store) isCopy(name string) bool {
	data, _, err := text.ReadFile(filepath.Join(s.dir, name), maxRecordSize)
	if err != nil {
		return false
	}
	var r record
	if err := json.Unmarshal(data, &r); err != nil {
		return false
	}
	if strings.ContainsAny(r.Name, `/\`) {
		return false
	}
	original, err := readRecord(s.recordPath(r.Name))
	return err == nil && original.Public.Fingerprint() == r.Fingerprint
}

// Find returns the key with a name, id or fingerprint, in any case. If there is
// none, the error has the code "unknown-key" and matches [ErrNotFound], unless
// a record is unreadable: that may be the key, so its error is returned.
func (s *Store) Find(ref string) (Entry, error) {
	ref = strings.TrimSpace(ref)
	fingerprint, notFingerprint := key.ParseFingerprint(ref)
	entries, err := s.List()
	entries = slices.DeleteFunc(entries, func(e Entry) bool {
		if notFingerprint == nil {
			return e.Public.Fingerprint() != fingerprint
		}
		return !strings.EqualFold(e.Name, ref) && !strings.EqualFold(e.Public.ID(), ref)
	})
	switch {
	case len(entries) > 1:
		return Entry{}, fault.New(fault.Usage, "ambiguous-key", "%.80q fits both %s and %s", ref, entries[0].Name, entries[1].Name).
			At(s.dir, 0).WithHint("give the key's name")
	case len(entries) == 1:
		return entries[0], nil
	case err != nil:
		return Entry{}, err
	}
	return Entry{}, fault.New(fault.Signing, "unknown-key", "%w: %.80q", ErrNotFound, ref).
		At(s.dir, 0).WithHint("keyturn keys list shows the keys in this home")
}

// described fills in what e's backend says of it.
func (s *Store) described(e Entry) Entry {
	b := s.backends[e.Backend]
	if e.Custody, e.LedgerKeyID = (Custody{InMemory: true}), e.Public.ID(); b != nil {
		e.Custody = b.Custody(e.Location)
	}
	if l, ok := b.(Labeler); ok {
		e.LedgerKeyID = cmp.Or(l.LedgerKeyID(e.Location), e.LedgerKeyID)
	}
	return e
}
