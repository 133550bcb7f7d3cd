package ledger

import (
	"fmt"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
)

// nameUnnamedPin gives an entry's label to the key that signed it, if no key has that label
// and the signer was pinned without an id. That is how bare keys verify a chain whose labels
// are arbitrary, as Aevum's are. It only names the key: the rotation rules still decide
// whether that key may sign here.
func (s *succession) nameUnnamedPin(c *candidate) {
	known := s.ring.byLabel[c.SignerKeyID]
	if known != nil && known.Public != nil {
		return
	}
	if known != nil {
		s.nameAnnouncedPin(c, known)
		return
	}
	if spellsAKey(c.SignerKeyID) {
		return // a pinned key has its own labels already, so this is another key's
	}
	for _, k := range s.ring.keys {
		if s.isUnnamedAndUnused(k) && c.entry().SignedBy(k.Public) {
			s.ring.name(k, c.SignerKeyID)
			return
		}
	}
}

// nameAnnouncedPin finds the key that a bridge announced by its label alone. Only the pin
// that follows the outgoing key's can be meant. Any other would be taking the chain over
// without the emergency entry that this requires.
func (s *succession) nameAnnouncedPin(c *candidate, announced *ringKey) {
	if announced != s.active || spellsAKey(c.SignerKeyID) {
		return
	}
	next := s.ring.pinAfterRetired()
	if next == nil || !s.isUnnamedAndUnused(next) || s.ring.reuses(next, announced) {
		return
	}
	if !c.entry().SignedBy(next.Public) {
		return
	}
	s.ring.name(next, c.SignerKeyID)
	s.active = next
	s.activeReign().Key = next.Key
	s.activeReign().Pinned = true
}

func (s *succession) isUnnamedAndUnused(k *ringKey) bool {
	return k.pinned && k.ID == "" && !k.retired && k != s.active
}

// name makes label the id of k.
func (r *keyring) name(k *ringKey, label string) {
	k.ID = strings.Clone(label)
	r.byLabel[k.ID] = k
}

// pinAfterRetired returns the key that follows the last retired pin, or nil.
func (r *keyring) pinAfterRetired() *ringKey {
	var following *ringKey
	for _, k := range slices.Backward(r.keys) {
		if k.pinned && k.retired {
			return following
		}
		following = k
	}
	return nil
}

// spellsAKey reports whether a label derives from a key's bytes, and so can mean no other key.
func spellsAKey(label string) bool {
	digits, isKeyID := strings.CutPrefix(label, "key-")
	raw, isHex := decodeLowerHex(nil, digits)
	if isKeyID {
		return isHex && len(label) == len(key.Fingerprint{}.ID())
	}
	const ed25519KeySize = 32
	return isHex && len(raw) == ed25519KeySize
}

// announcedByLabelError is for an entry by a key whose bridge did not give its bytes.
func announcedByLabelError(label string) *fault.Error {
	return entryFault("unknown-key", "it is signed as %.200q, which was announced by this id alone, and is not a pinned key",
		label).
		WithHint("get that key from the ledger's owner; give it as the next --ed25519-pub, "+
			"or run: keyturn trust add KEY --kid %s --trust FILE", text.ShellWord(fmt.Sprintf("%.200s", label)))
}
