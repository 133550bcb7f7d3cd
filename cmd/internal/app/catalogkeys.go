package app

import (
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/trust"
)

// This file chooses which of the user's keys to offer to a catalog. Whether the catalog
// takes them is for the library to say.

// RegisteredKey finds a catalog's key by its id there, its fingerprint or a local name.
func (a *App) RegisteredKey(policy *trust.Policy, ref string) (trust.Key, error) {
	if k, ok := policy.Key(ref); ok {
		return k, nil
	}
	if entry, err := a.LocalKey(nil, ref); err == nil {
		ref = entry.Public.Fingerprint().String()
	} else if fingerprint, err := key.ParseFingerprint(ref); err == nil {
		ref = fingerprint.String()
	}
	if k, ok := policy.Key(ref); ok {
		return k, nil
	}
	return trust.Key{}, fault.New(fault.Signing, string(trust.UnknownKey),
		"the catalog %s has no key %s", policy.Name(), ref).
		WithHint("its keys are shown by: keyturn status")
}

// ServiceKey finds a service key by its id, its fingerprint or a local name. The history may be nil.
func (a *App) ServiceKey(history *trust.History, ref string) (trust.ServiceKey, bool) {
	if history == nil {
		return trust.ServiceKey{}, false
	}
	if k, ok := history.ServiceKey(ref); ok {
		return k, true
	}
	if entry, err := a.LocalKey(nil, ref); err == nil {
		return history.ServiceKey(entry.Public.Fingerprint().String())
	}
	if fingerprint, err := key.ParseFingerprint(ref); err == nil {
		return history.ServiceKey(fingerprint.String())
	}
	for _, k := range history.ServiceKeys() {
		if k.Public.ID() == ref { // it was registered under another kid
			return k, true
		}
	}
	return trust.ServiceKey{}, false
}

// RegisteredServiceKey is [App.ServiceKey] for the current folder's catalog, if there is one.
// If that cannot be read, it warns.
func (a *App) RegisteredServiceKey(ref string) (trust.ServiceKey, bool) {
	root, err := a.FindRoot(".")
	if err != nil {
		return trust.ServiceKey{}, false
	}
	c, err := catalog.Open(root, catalog.Options{})
	if err != nil {
		e := fault.From(err, fault.Malformed, "unreadable")
		a.Warn(fault.New(e.Kind, e.Code, "cannot tell whether %s is a service key: %s", ref, e.Message).At(e.Path, e.Line))
		return trust.ServiceKey{}, false
	}
	return a.ServiceKey(c.History(), ref)
}

// ListUses returns a service key's uses with commas between them.
func ListUses(uses []trust.Use) string {
	var words []string
	for _, use := range uses {
		words = append(words, string(use))
	}
	return strings.Join(words, ", ")
}

// CurrentKey follows a key through its rotations.
func CurrentKey(policy *trust.Policy, k trust.Key) trust.Key {
	for range policy.Keys() { // no line of successors is longer
		next, rotated := policy.Successor(k.ID)
		if !k.Revoked || !rotated {
			break
		}
		k = next
	}
	return k
}

// ChooseKeys returns the keys named, else the default key or the one that it has been
// rotated to, else the user's first usable key. A name follows its key's rotations.
func (a *App) ChooseKeys(c *catalog.Catalog, refs []string) ([]keystore.Entry, error) {
	policy := c.Policy()
	if len(refs) == 0 {
		ref, err := a.defaultKey(c)
		if err != nil {
			return nil, err
		}
		if ref == "" {
			return a.firstUsableKey(c)
		}
		refs = []string{a.FollowSetting(c, ref)}
	}
	var entries []keystore.Entry
	for _, ref := range refs {
		entry, err := a.KeyToSignWith(c, ref)
		if err != nil {
			return nil, err
		}
		if k, err := c.Signer(entry.Public); err != nil {
			return nil, suggestSuccessor(err, policy, k)
		}
		entries = append(entries, entry)
	}
	return entries, nil
}

// defaultKey returns the default_key of ATOMS.yml if the user can sign with it, and else the
// setting. All of a team share ATOMS.yml, so it must not stop those who hold other keys.
func (a *App) defaultKey(c *catalog.Catalog) (string, error) {
	ref, err := c.DefaultKey()
	if err != nil {
		return "", err
	}
	if ref != "" && a.holdsDefaultKey(c, ref) {
		return ref, nil
	}
	return a.Settings.DefaultKey, nil
}

// holdsDefaultKey reports whether the user holds the key in force that the default_key of
// ATOMS.yml has come to mean. It warns if that names no key of the catalog.
func (a *App) holdsDefaultKey(c *catalog.Catalog, ref string) bool {
	if _, follows := a.SignsAs(c.History(), ref); follows {
		return true
	}
	policy := c.Policy()
	named, err := a.RegisteredKey(policy, ref)
	if err != nil {
		a.Warn(fault.New(fault.Usage, "ignored-setting", "the default_key in ATOMS.yml is no key of the catalog: %.80q", ref).
			WithHint("write the id of one; they are shown by: keyturn status"))
		return false
	}
	current := CurrentKey(policy, named)
	_, err = a.LocalKey(policy, current.ID)
	return err == nil && !current.Revoked
}

func (a *App) firstUsableKey(c *catalog.Catalog) ([]keystore.Entry, error) {
	usable, err := a.UsableKeys(c)
	if err != nil {
		return nil, err
	}
	return usable[:1], nil
}

func suggestSuccessor(err error, policy *trust.Policy, refused trust.Key) error {
	current := CurrentKey(policy, refused)
	if current.ID == refused.ID {
		return err
	}
	return fault.From(err, fault.Signing, string(trust.Revoked)).
		WithHint("it was rotated; use: --key %s", current.Argument())
}

// UsableKeys returns the user's keys that can sign for the catalog, maintainers first.
// If the catalog would refuse all those in force, it returns one of them, so that the
// refusal is heard.
func (a *App) UsableKeys(c *catalog.Catalog) ([]keystore.Entry, error) {
	held, err := a.HeldKeys()
	if err != nil {
		return nil, err
	}
	policy := c.Policy()
	var maintainers, others, refused []keystore.Entry
	lapsed := "" // a key of the user's that no longer counts, and why
	for _, k := range policy.Keys() {
		entry, isHeld := held[k.Fingerprint]
		if !isHeld {
			continue
		}
		_, refusal := c.Signer(entry.Public)
		status := policy.Standing(k, time.Now())
		switch {
		case status == trust.NoPublicKey: // the refusal says how to mend it
			refused = append(refused, entry)
		case status != trust.OK:
			lapsed = k.ID + " is " + string(status)
		case refusal != nil || c.DemandsCustody() && !entry.Custody.Conforming:
			refused = append(refused, entry)
		case k.Role == trust.Maintainer:
			maintainers = append(maintainers, entry)
		default:
			others = append(others, entry)
		}
	}
	if usable := slices.Concat(maintainers, others); len(usable) > 0 {
		return usable, nil
	}
	if len(refused) > 0 {
		return refused[len(refused)-1:], nil
	}
	return nil, noUsableKey(policy, lapsed)
}

func noUsableKey(policy *trust.Policy, lapsed string) error {
	e := fault.New(fault.Signing, "no-key", "you hold no key that can sign for the catalog %s", policy.Name())
	switch {
	case lapsed != "":
		e.Message += " (" + lapsed + ")"
		return e.WithHint("replace it with: keyturn keys rotate KEY")
	case slices.ContainsFunc(policy.Keys(), func(k trust.Key) bool { return k.Public == nil && !k.Revoked }):
		return e.WithHint("if a key that ATOMS.yml lists by fingerprint is yours, adopt it with keyturn keys attach URI " +
			"or keyturn keys import FILE, and then run: keyturn keys complete")
	case len(policy.Keys()) == 0:
		return e.WithHint("it has no keys yet; run: keyturn init")
	}
	return e.WithHint("propose one with: keyturn keys new --role editor; it counts once a maintainer has approved it")
}
