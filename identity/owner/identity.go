package owner

import (
	"crypto/sha256"
	"fmt"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/dns"
	"github.com/keyturn/keyturn/identity/internal/filename"
	"github.com/keyturn/keyturn/internal/encoding/cmdline"
	"github.com/keyturn/keyturn/key"
)

// An Identity is a subject's current key and every record to be published for it.
// It comes from [Store.Open], and is for one goroutine at a time.
type Identity struct {
	// Settings are those that were saved. Changes are saved by the next call that publishes.
	Settings Settings

	// Publisher sends the records. If it is nil, they are only saved and returned.
	Publisher dns.Publisher

	// Resolver reads the zone, so that no record contradicts what is there. It should
	// ask the zone's primary server, and no cache. If it is nil and Publisher is a
	// [*dns.Updater], that server is asked. Otherwise the zone is not read.
	Resolver *dns.Resolver

	// FinishLater keeps a rotation unfinished after it is published, until
	// [Identity.Finish] is called. Set it if work of your own must follow a rotation,
	// so that a crash in between can be told from a rotation that is complete.
	FinishLater bool

	chain  chain
	store  Store
	unlock func() // nil once the identity is closed
}

// Close lets others open the identity. It saves nothing, and may be called twice.
func (id *Identity) Close() {
	if id.unlock != nil {
		id.unlock()
		id.unlock = nil
	}
}

// Subject returns whose identity this is.
func (id *Identity) Subject() identity.Subject { return id.chain.subject }

// Key returns the current key, which may be revoked, or nil if there is none yet.
func (id *Identity) Key() *key.PublicKey { return id.chain.key }

// Previous returns the key that was rotated to the current one, or nil.
func (id *Identity) Previous() *key.PublicKey { return id.chain.previous() }

// Knows reports whether k is, or ever was, one of the identity's keys.
func (id *Identity) Knows(k *key.PublicKey) bool { return id.chain.knows(k) }

// Revoked reports whether the identity holds a revocation of k.
func (id *Identity) Revoked(k *key.PublicKey) bool { return id.chain.revoked(k) }

// Unfinished reports whether the last rotation is saved and may not be published.
// [Identity.Republish] finishes it.
func (id *Identity) Unfinished() bool { return id.chain.unfinished }

// CheckExists returns an error with the code "unknown-identity" if there is no key yet.
func (id *Identity) CheckExists() error {
	if id.Key() != nil {
		return nil
	}
	return fault.New(fault.Usage, "unknown-identity", "you have no %s identity %s", id.Subject().Type(), id.Subject()).
		WithHint("check --type, or start one with: %s", command("init", id.Subject()))
}

// NextKeyName returns a name under which to store the key that is to follow the current
// one. It stays the same until that key takes over, so a program that is run again
// after a failure can find the key, and need not make a second.
func (id *Identity) NextKeyName() string {
	plain := strings.Map(func(r rune) rune {
		if r >= 'a' && r <= 'z' || r >= '0' && r <= '9' {
			return r
		}
		return '-'
	}, strings.ToLower(id.Subject().String()))
	digest := sha256.Sum256([]byte(filename.Of(id.Subject()) + identity.FormatKey(id.Key())))
	return fmt.Sprintf("dns-%.40s-%.6x", plain, digest)
}

func (id *Identity) checkOpen() error {
	if id.unlock == nil {
		return fault.New(fault.Usage, "closed", "the identity is not open")
	}
	return nil
}

// change runs edit, which works on the chain, and saves the outcome. If either fails,
// the chain is put back as it was.
func (id *Identity) change(edit func() error) error {
	if err := id.checkOpen(); err != nil {
		return err
	}
	before := id.chain.clone()
	if err := edit(); err != nil {
		id.chain = before
		return err
	}
	if err := id.save(); err != nil {
		id.chain = before
		return err
	}
	return nil
}

// command returns a keyturn command about the subject, for a hint.
func command(verb string, subject identity.Subject, flags ...string) string {
	return cmdline.Identity(verb, subject.Type().String(), subject.String(), flags...)
}
