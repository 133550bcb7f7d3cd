package identitystore

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/key"
)

// renewalNotice is how long before a hop expires that its owner is warned.
const renewalNotice = 30 * 24 * time.Hour

// An Identity is a subject's current key and every record to be published for it.
type Identity struct {
	Subject identity.Subject
	Key     *key.PublicKey
	Options
	Hops []Hop // oldest first

	revocations  []revocation
	announcement string // a user's identity record
	announced    identity.Record
}

// Options are what an identity keeps beside its records.
type Options struct {
	Hashed      bool        `json:"hashed,omitzero"` // a user's records go to the hashed names
	Destination Destination `json:"destination,omitzero"`
	TTL         int         `json:"ttl,omitzero"`
	// DMP is set once any of the keys has come from a passphrase.
	DMP *Derivation `json:"dmp,omitzero"`
	// Unfinished says that the last hop is saved, and may not be published.
	Unfinished bool `json:"unfinished,omitzero"`
}

// A Derivation is what, with a passphrase, gives a key.
type Derivation struct {
	Salt       []byte `json:"salt,omitzero"` // nil for DMP's built-in one
	ConfigHome string `json:"config_home,omitzero"`
}

// A Hop is one of the identity's rotations.
type Hop struct {
	identity.Rotation
	value string
}

type revocation struct {
	key   *key.PublicKey
	value string
}

// add takes in a well-signed record. A hop replaces the one that it renews.
func (id *Identity) add(value string) error {
	if r, err := identity.ParseRotation(value); err == nil && r.Subject == id.Subject {
		if i := slices.IndexFunc(id.Hops, func(h Hop) bool { return h.Old.Equal(r.Old) && h.New.Equal(r.New) }); i >= 0 {
			id.Hops[i] = Hop{r, value}
		} else {
			id.Hops = append(id.Hops, Hop{r, value})
		}
	} else if r, err := identity.ParseRevocation(value); err == nil && r.Subject == id.Subject {
		if !id.Revoked(r.Key) {
			id.revocations = append(id.revocations, revocation{r.Key, value})
		}
	} else if r, err := identity.ParseRecord(value); err == nil && r.Username == id.Subject.User() {
		id.announcement, id.announced = value, r
	} else {
		return fault.New(fault.Malformed, "bad-record", "%.40q is not a well-signed record of %s", value, id.Subject)
	}
	return nil
}

// values returns the records in the order of publishing: if that is cut off, a
// stolen key is revoked before anything leads readers to rely on it.
func (id *Identity) values() []string {
	values := []string{}
	for _, r := range id.revocations {
		values = append(values, r.value)
	}
	for _, h := range id.Hops {
		values = append(values, h.value)
	}
	if id.announced.Key.Equal(id.Key) && !id.Revoked(id.Key) {
		values = append(values, id.announcement)
	}
	return values
}

// Revoked reports whether the identity holds a revocation of k.
func (id *Identity) Revoked(k *key.PublicKey) bool {
	return slices.ContainsFunc(id.revocations, func(r revocation) bool { return r.key.Equal(k) })
}

// Knows reports whether k is, or ever was, one of the identity's keys.
func (id *Identity) Knows(k *key.PublicKey) bool {
	return k.Equal(id.Key) || id.Revoked(k) || slices.ContainsFunc(id.Hops, func(h Hop) bool { return h.Old.Equal(k) || h.New.Equal(k) })
}

// Previous returns the key that was rotated to the current one, or nil.
func (id *Identity) Previous() *key.PublicKey {
	if n := len(id.Hops); n > 0 && id.Hops[n-1].New.Equal(id.Key) {
		return id.Hops[n-1].Old
	}
	return nil
}

// Announced returns the identity record of the current key, if there is one.
func (id *Identity) Announced() (identity.Record, bool) {
	return id.announced, id.announced.Key.Equal(id.Key)
}

// NextKeyName names the key that is to follow the current one. It stays the same
// until that key takes over, so a command that is run again makes no second key.
func (id *Identity) NextKeyName() string {
	plain := strings.Map(func(r rune) rune {
		if r >= 'a' && r <= 'z' || r >= '0' && r <= '9' {
			return r
		}
		return '-'
	}, strings.ToLower(id.Subject.String()))
	return fmt.Sprintf("dns-%.40s-%.6x", plain, sha256.Sum256([]byte(digest(id.Subject)+Hex(id.Key))))
}

func (id *Identity) checkFresh(k *key.PublicKey) error {
	if id.Knows(k) {
		return fault.New(fault.Usage, "key-reused", "%s has already used the key %s", id.Subject, Hex(k)).
			WithHint("a chain cannot return to a key; choose a new key or passphrase")
	}
	return nil
}

// Start makes k the key, with no hop that leads to it. Only a new identity, or one
// whose key is revoked, can start. Starting with the current key changes nothing.
func (id *Identity) Start(k *key.PublicKey) error {
	if id.Key != nil && !id.Revoked(id.Key) {
		if k.Equal(id.Key) {
			return nil
		}
		return fault.New(fault.Usage, "identity-exists", "%s already has the key %s", id.Subject, Hex(id.Key)).
			WithHint("replace it with: %s", Command("rotate", id.Subject))
	}
	if err := id.checkFresh(k); err != nil {
		return err
	}
	id.Key, id.Unfinished = k, false
	return nil
}

// Announce signs a user's identity record, unless the saved one says the same.
func (id *Identity) Announce(ctx context.Context, keys identity.Keys, v2 bool, now time.Time) error {
	r := identity.Record{Username: id.Subject.User(), X25519: keys.X25519, Time: now, Versions: []uint8{1}}
	if v2 {
		r.Versions = append(r.Versions, 2)
	}
	if old, ok := id.Announced(); id.Subject.Type() != identity.User || ok && old.X25519 == r.X25519 && slices.Equal(old.Versions, r.Versions) {
		return nil
	}
	value, err := identity.SignRecord(ctx, r, keys.Signer)
	if err != nil {
		return err
	}
	return id.add(value)
}

// CheckCurrent reports why the identity cannot be rotated away from k.
func (id *Identity) CheckCurrent(k *key.PublicKey) error {
	switch {
	case !k.Equal(id.Key):
		return fault.New(fault.Usage, "not-current-key", "the key of %s is %s, not %s", id.Subject, Hex(id.Key), Hex(k)).
			WithHint("rotate from the current key: a second hop from an earlier one would be a fork")
	case id.Revoked(k):
		return fault.New(fault.Usage, "key-revoked", "the key of %s is revoked, so nobody would follow a hop from it", id.Subject).
			WithHint("start afresh with: %s", Command("init", id.Subject))
	}
	return nil
}

// Rotate signs a hop from the current key, and makes next the current one.
func (id *Identity) Rotate(ctx context.Context, old, next key.Signer, now, expires time.Time) error {
	if err := id.CheckCurrent(old.Public()); err != nil {
		return err
	}
	if err := id.checkFresh(next.Public()); err != nil {
		return err
	}
	var last uint64
	for _, h := range id.Hops {
		last = max(last, h.Seq)
	}
	seq, err := identity.NextSeq(last, now)
	if err != nil {
		return err
	}
	if err := id.Renew(ctx, identity.Rotation{Subject: id.Subject, Seq: seq}, old, next, now, expires); err != nil {
		return err
	}
	id.Key, id.Unfinished = next.Public(), true
	return nil
}

// Renew signs a hop with a new expiry and its own sequence number.
func (id *Identity) Renew(ctx context.Context, r identity.Rotation, old, next key.Signer, now, expires time.Time) error {
	r.Time, r.Expires = now, expires
	value, err := identity.SignRotation(ctx, r, old, next, now)
	if err != nil {
		return err
	}
	return id.add(value)
}

// Revoke takes in a signed revocation of one of the subject's keys.
func (id *Identity) Revoke(value string) error {
	r, err := identity.ParseRevocation(value)
	if err != nil {
		return err
	}
	if id.Key == nil {
		id.Key = r.Key
	}
	return id.add(value)
}

// Expiring warns of each hop that has expired or soon will. A hop with a revoked
// key is left out, since no walk passes it.
func (id *Identity) Expiring(now time.Time) (warnings []*fault.Error) {
	for i, h := range id.Hops {
		if id.Revoked(h.Old) || id.Revoked(h.New) || h.Expires.Sub(now) > renewalNotice {
			continue
		}
		code, verb := "hop-expiring", "expires"
		if h.Expires.Before(now) {
			code, verb = "hop-expired", "expired"
		}
		warnings = append(warnings, fault.New(fault.Verification, code, "hop %d of %s %s at %s, after which readers stop at the retired key %s",
			i+1, id.Subject, verb, h.Expires.UTC().Format(time.RFC3339), Hex(h.Old)).
			WithHint("run: %s", Command("renew", id.Subject, "--hop", strconv.Itoa(i+1))))
	}
	return warnings
}
