// Package keyrun lets a command that stores a key be run again after it was cut off.
//
// Such a command may have stored its key and not finished, as when it had yet to
// register the key in a catalog. A note in the keystore's folder tells that key
// from an unrelated one of the same name, which must still be refused.
package keyrun

import (
	"crypto/sha256"
	"encoding/hex"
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

// A note is a file in the keystore's folder. It holds the digest of a request, a
// space, and the name or fingerprint of the request's key.
const (
	notePrefix  = ".unfinished-"
	maxNoteSize = 1024
)

// A Run is one request for a key.
type Run struct {
	notePath string
	ref      string // finds the key; empty if that is not known before it is made
	request  string // a digest of what is asked for

	// Resumed is set once Obtain has found the key of an earlier run.
	Resumed bool
}

// New describes a request. ref is the name or the fingerprint that the key will
// have, or "". A later run takes the key up only if ref and all details are the same.
func New(home, ref string, details ...string) *Run {
	refDigest := sha256.Sum256([]byte(strings.ToLower(ref)))
	requestDigest := sha256.Sum256(fmt.Appendf(nil, "%q", details))
	return &Run{
		notePath: filepath.Join(home, "keys", notePrefix+hex.EncodeToString(refDigest[:8])),
		ref:      ref,
		request:  hex.EncodeToString(requestDigest[:]),
	}
}

// Obtain returns the key that an unfinished run stored, or else calls create, which
// must add its key to store. The note is always written before the key is recorded,
// so there is no moment at which a later run would miss the key.
func (r *Run) Obtain(store *keystore.Store, create func() (keystore.Entry, error)) (keystore.Entry, error) {
	if entry, ok := r.earlierKey(store); ok {
		r.Resumed = true
		return entry, nil
	}
	if r.ref == "" {
		return r.createUnnamed(store, create)
	}
	if !isAbsent(store, r.ref) {
		return create() // which says why the name cannot be had
	}
	if err := r.writeNote(r.ref); err != nil {
		return keystore.Entry{}, err
	}
	entry, err := create()
	if err != nil && isAbsent(store, r.ref) {
		r.Finish()
	}
	return entry, err
}

// createUnnamed calls create for a key that will be named by its id. The id is known
// only once the key is made, so the note is written from inside the store.
func (r *Run) createUnnamed(store *keystore.Store, create func() (keystore.Entry, error)) (keystore.Entry, error) {
	notedName := ""
	store.BeforeRecord(func(entry keystore.Entry) error {
		notedName = entry.Name
		return r.writeNote(entry.Name)
	})
	defer store.BeforeRecord(nil)

	entry, err := create()
	if err != nil && notedName != "" && isAbsent(store, notedName) {
		r.Finish()
	}
	return entry, err
}

// Finish removes the note. One that stays only makes the next such run succeed.
func (r *Run) Finish() { _ = os.Remove(r.notePath) }

// isAbsent reports whether the store surely has no such key. With a damaged record,
// that is not sure.
func isAbsent(store *keystore.Store, ref string) bool {
	_, err := store.Find(ref)
	return errors.Is(err, keystore.ErrNotFound)
}

// earlierKey returns the key that the note names, if the note is of this same request.
func (r *Run) earlierKey(store *keystore.Store) (keystore.Entry, bool) {
	data, err := fsx.ReadFile(r.notePath, maxNoteSize)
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

func (r *Run) writeNote(ref string) error {
	dir := filepath.Dir(r.notePath)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return cannotWrite(dir, err)
	}
	err := fsx.WriteFile(r.notePath, []byte(r.request+" "+ref), 0o600)
	if errors.Is(err, fs.ErrPermission) {
		return cannotWrite(dir, fs.ErrPermission)
	}
	return err
}

func cannotWrite(dir string, err error) error {
	return fault.From(fsx.WriteError(dir, err), fault.Signing, "write-failed").
		WithHint("a new key is recorded there; set KEYTURN_HOME to a folder that you can write")
}
