// Package keynote lets a command that makes a key and then registers it be run
// again after it was cut off between the two. Without a note, the second run could
// not tell the key that the first one made from an older key of the same name.
package keynote

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/fsx"
	"github.com/keyturn/keyturn/keystore"
)

const maxSize = 16 << 20

// A Note is a file that lists the keys which a keystore held when a request began.
// It exists only while that request is unfinished.
type Note struct {
	path  string
	store *keystore.Store
}

// For returns the note of a request to the catalog at root. The store is that of the home.
func For(home string, store *keystore.Store, root string, request []string) (Note, error) {
	root, err := fsx.Abs(root)
	if err != nil {
		return Note{}, err
	}
	tag := sha256.Sum256(fmt.Appendf(nil, "%q %q", root, request))
	return Note{path: filepath.Join(home, "keys", fmt.Sprintf(".%x.registering", tag[:8])), store: store}, nil
}

// Made returns the keys that have been stored since the request began, oldest
// first. There are none if it has not begun.
func (n Note) Made() []keystore.Entry {
	data, err := fsx.ReadFile(n.path, maxSize)
	if err != nil {
		return nil
	}
	before := strings.Fields(string(data))
	entries, _ := n.store.List() // a damaged record is no key to go on with
	return slices.DeleteFunc(entries, func(e keystore.Entry) bool { return slices.Contains(before, e.Public.ID()) })
}

// Make writes the note, unless an earlier run has, and then calls store to store the key.
func (n Note) Make(store func() (keystore.Entry, error)) (keystore.Entry, error) {
	if err := n.begin(); err != nil {
		return keystore.Entry{}, err
	}
	entry, err := store()
	if err != nil && len(n.Made()) == 0 {
		n.Clear()
	}
	return entry, err
}

func (n Note) begin() error {
	if _, err := os.Lstat(n.path); err == nil {
		return nil
	}
	entries, _ := n.store.List() // storing the key reports a keystore that cannot be used
	var ids []byte
	for _, e := range entries {
		ids = fmt.Appendln(ids, e.Public.ID())
	}
	if err := os.MkdirAll(filepath.Dir(n.path), 0o700); err != nil {
		return fault.From(err, fault.Signing, "write-failed").WithHint("set KEYTURN_HOME to a folder that can be written")
	}
	return fsx.WriteFile(n.path, ids, 0o600)
}

// Clear ends the request.
func (n Note) Clear() {
	_ = os.Remove(n.path) // if it stays, the same request reports the same key once more
}
