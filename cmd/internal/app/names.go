package app

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"sync"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/trust"
)

// This file has a key's name follow its rotations, for signing alone. A command that acts on
// a key, as revoking does, finds it with [App.LocalKey] and never gets another.

// SignsAs returns the key that a name has come to mean in a history, which may be nil. It
// reports false for an id or a fingerprint, for a key that was not rotated there, and if the
// user does not hold the successor.
func (a *App) SignsAs(history *trust.History, name string) (keystore.Entry, bool) {
	if history == nil {
		return keystore.Entry{}, false
	}
	named, err := a.LocalKey(nil, name)
	if errors.Is(err, keystore.ErrNotFound) {
		return a.onlySuccessorNamed(history, name)
	}
	isName := err == nil && !strings.EqualFold(named.Name, named.Public.ID()) &&
		strings.EqualFold(named.Name, strings.TrimSpace(name))
	if !isName {
		return keystore.Entry{}, false
	}
	current, ok := a.heldCurrentKey(history, named)
	return current, ok && !current.Public.Equal(named.Public)
}

func (a *App) heldCurrentKey(history *trust.History, entry keystore.Entry) (keystore.Entry, bool) {
	current, ok := maintain.CurrentKey(history, entry.Public)
	if !ok {
		return keystore.Entry{}, false
	}
	held, err := a.Store.Find(current.Fingerprint)
	return held, err == nil
}

// onlySuccessorNamed serves a machine that was given only the new key, under the name that
// the rotation chose: the old name, a dot and eight hex digits.
func (a *App) onlySuccessorNamed(history *trust.History, name string) (keystore.Entry, bool) {
	if _, isID := history.Policy().Key(name); isID {
		return keystore.Entry{}, false
	}
	held, _ := a.HeldKeys() // the name was not found, so every record can be read
	var found keystore.Entry
	for _, entry := range held {
		if !strings.EqualFold(NameWithoutTag(entry.Name), name) {
			continue
		}
		current, ok := a.heldCurrentKey(history, entry)
		if !ok || !replacesAnother(history, current) {
			continue
		}
		if found.Public != nil && !found.Public.Equal(current.Public) {
			return keystore.Entry{}, false
		}
		found = current
	}
	return found, found.Public != nil
}

// isNamedAfter reports whether a key has the name that a rotation gives to a successor of the named key.
func isNamedAfter(entry keystore.Entry, name string) bool {
	return strings.EqualFold(NameWithoutTag(entry.Name), NameWithoutTag(name))
}

// rotationTag matches what a rotation adds to a name.
var rotationTag = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`\.[0-9a-f]{8}$`) })

// NameWithoutTag returns the part of a key's name that its successors keep.
func NameWithoutTag(name string) string {
	base := rotationTag().ReplaceAllString(strings.TrimSpace(name), "")
	return fmt.Sprintf("%.50s", base)
}

func replacesAnother(history *trust.History, entry keystore.Entry) bool {
	k, _ := maintain.CurrentKey(history, entry.Public)
	return k.Replaces != ""
}

func (a *App) noteSignsAs(ref string, current keystore.Entry) {
	a.Note("The key %s was rotated, so its successor %s (%s) is used.", ref, current.Name, current.Public.ID())
}

// WarnIfRotated tells a user whose command acts on an old key that its name now signs as another,
// which they may have meant. command is what they ran, such as "keys revoke".
func (a *App) WarnIfRotated(ref, command string) {
	current, follows := a.SignsAs(a.CurrentHistory(), ref)
	if !follows {
		return
	}
	a.Alert(fault.New(fault.Usage, "rotated-key", "this acts on the old key %s, which was rotated", ref).
		WithHint("for the key that signs now, use: keyturn %s %s", command, current.Name))
}

// KeyToSignWith is [App.LocalKey] for a key that is to sign for a catalog.
func (a *App) KeyToSignWith(c *catalog.Catalog, ref string) (keystore.Entry, error) {
	current, follows := a.SignsAs(c.History(), ref)
	if !follows {
		return a.LocalKey(c.Policy(), ref)
	}
	a.noteSignsAs(ref, current)
	return current, nil
}

// FollowSetting returns the id of the key that a setting has come to mean. Unlike in a flag,
// an id in a setting follows rotations too.
func (a *App) FollowSetting(c *catalog.Catalog, ref string) string {
	k, err := a.RegisteredKey(c.Policy(), ref)
	if err != nil {
		return ref
	}
	current := CurrentKey(c.Policy(), k)
	if entry, err := a.LocalKey(nil, current.Fingerprint); err == nil && current.ID != k.ID {
		a.noteSignsAs(ref, entry)
	}
	return current.ID
}

// ArtifactKey returns the key that ref, or else the default_key, means for signing an artifact.
// With a trust store to say who may sign, only a service key's name follows its rotations.
//
// The signature counts outside the catalog, and a catalog can call any key the predecessor of one
// of its own. So the names in the user's keystore must agree that there was a rotation.
func (a *App) ArtifactKey(ref string, haveTrustStore bool) string {
	name := cmp.Or(ref, a.Settings.DefaultKey)
	history := a.CurrentHistory()
	current, follows := a.SignsAs(history, name)
	if !follows || !isNamedAfter(current, name) {
		return ref
	}
	fingerprint := current.Public.Fingerprint().String()
	if _, isService := history.ServiceKey(fingerprint); haveTrustStore && !isService {
		return ref
	}
	a.noteSignsAs(name, current)
	return fingerprint
}

// CurrentHistory returns the verified history of the current folder's catalog, or nil if there
// is none or it cannot be read.
func (a *App) CurrentHistory() *trust.History {
	root, err := a.FindRoot(".")
	if err != nil {
		return nil
	}
	c, err := catalog.Open(root, catalog.Options{})
	if err != nil {
		return nil
	}
	return c.History()
}

// signedFor is the catalogs that this run works on.
type signedFor struct {
	mu    sync.Mutex
	roots []string // those that the home has not been told of yet
}

// WorkOn names a catalog that the home is to remember, if this run signs anything.
func (a *App) WorkOn(root string) {
	a.signedFor.mu.Lock()
	defer a.signedFor.mu.Unlock()
	a.signedFor.roots = append(a.signedFor.roots, root)
}

// rememberCatalogOnce lets keys destroy find the catalogs that the user's keys sign for. It runs
// before a signature is made, so that a run which is cut off leaves no catalog unnoted.
func (a *App) rememberCatalogOnce() {
	a.signedFor.mu.Lock()
	defer a.signedFor.mu.Unlock()
	for _, root := range a.signedFor.roots {
		if home, err := settings.Home(); err == nil {
			_ = maintain.RememberCatalog(home, root) // a read-only home still signs
		}
	}
	a.signedFor.roots = nil
}
