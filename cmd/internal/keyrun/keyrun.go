// Package keyrun lets a command that stores a key be run again after it was cut off.
//
// Such a command may have stored its key and not finished, as when it had yet to
// register the key in a catalog. A note in the keystore's folder tells that key
// from an unrelated one of the same name, which must still be refused.
package keyrun

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/keystore"
)

// A Run is one request for a key.
type Run struct {
	path    string // of the note
	ref     string // finds the key; empty if that is not known before it is made
	request string // a digest of what is asked for

	// Resumed is set once Obtain has found the key of an earlier run.
	Resumed bool
}

// New describes a request. ref is the name or the fingerprint that the key will
// have, or "". A later run takes the key up only if ref and all details are the same.
func New(home, ref string, details ...string) *Run {
	name := fmt.Sprintf(".unfinished-%.8x", sha256.Sum256([]byte(strings.ToLower(ref))))
	return &Run{
		path:    filepath.Join(home, "keys", name),
		ref:     ref,
		request: fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%q", details))),
	}
}

// Obtain returns the key that an unfinished run stored, or else calls create.
func (r *Run) Obtain(store *keystore.Store, create func() (keystore.Entry, error)) (keystore.Entry, error) {
	if entry, ok := r.earlierKey(store); ok {
		r.Resumed = true
		return entry, nil
	}
	if r.ref == "" {
		entry, err := create()
		if err != nil {
			return entry, err
		}
		return entry, r.note(entry.Name)
	}
	if !lacks(store, r.ref) {
		return create() // which says why the name cannot be had
	}
	if err := r.note(r.ref); err != nil {
		return keystore.Entry{}, err
	}
	entry, err := create()
	if err != nil && lacks(store, r.ref) {
		r.Finish()
	}
	return entry, err
}

// Finish removes the note. One that stays only makes the next such run succeed.
func (r *Run) Finish() { _ = os.Remove(r.path) }

func lacks(store *keystore.Store, ref string) bool {
	_, err := store.Find(ref)
	return errors.Is(err, keystore.ErrNotFound)
}

func (r *Run) earlierKey(store *keystore.Store) (keystore.Entry, bool) {
	data, err := fsx.ReadFile(r.path, 1024)
	if err != nil {
		return keystore.Entry{}, false
	}
	ref, sameRequest := strings.CutPrefix(string(data), r.request+" ")
	if !sameRequest {
		return keystore.Entry{}, false
	}
	entry, err := store.Find(ref)
	return entry, err == nil
}

func (r *Run) note(ref string) error {
	dir := filepath.Dir(r.path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return cannotWrite(dir, err)
	}
	err := fsx.WriteFile(r.path, []byte(r.request+" "+ref), 0o600)
	if errors.Is(err, fs.ErrPermission) {
		return cannotWrite(dir, fs.ErrPermission)
	}
	return err
}

func cannotWrite(dir string, err error) error {
	return fault.From(fsx.WriteError(dir, err), fault.Signing, "write-failed").
		WithHint("a new key is recorded there; set KEYTURN_HOME to a folder that you can write")
}
