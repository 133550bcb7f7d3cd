package ledger

import (
	"encoding/hex"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// A ringKey is one key, however many labels it has. Its Public is nil if a planned
// rotation gave only its label.
type ringKey struct {
	Key
	pinned  bool
	retired bool
	label   string // the last that it signed under
}

// A keyring holds the pinned keys, and those that they have announced.
type keyring struct {
	keys    []*ringKey // the genesis key first
	byBytes map[key.Fingerprint]*ringKey
	byLabel map[string]*ringKey
	spent   map[key.Fingerprint]bool // the halves of retired keys
}

func newKeyring(pins []Key) (*keyring, *fault.Error) {
	if len(pins) == 0 {
		return nil, fault.New(fault.Usage, "no-keys", "no key is pinned").
			WithHint("pin the key that signed the first entry")
	}
	r := &keyring{
		byBytes: map[key.Fingerprint]*ringKey{},
		byLabel: map[string]*ringKey{},
		spent:   map[key.Fingerprint]bool{},
	}
	for i, pin := range pins {
		if entryScheme(pin.Public) == "" {
			return nil, fault.New(fault.Usage, "unsupported-key",
				"pinned key %d is neither %s nor %s", i+1, key.Ed25519, key.Hybrid)
		}
		k := r.add(pin)
		k.pinned = true
		if other := r.byLabel[pin.ID]; other != nil && other != k {
			return nil, fault.New(fault.Usage, "ambiguous-key", "two different keys are pinned as %.200q", pin.ID).
				WithHint("give each key an id of its own")
		}
		r.claim(pin.ID, k)
	}
	// This comes second, so that an id given by the caller wins over one derived from a key.
	for _, k := range r.keys {
		r.claimOwnNames(k)
	}
	return r, nil
}

func (r *keyring) genesis() *ringKey { return r.keys[0] }

// add returns the ring's key with these bytes, which it makes if there is none.
func (r *keyring) add(k Key) *ringKey {
	fingerprint := k.Public.Fingerprint()
	if r.byBytes[fingerprint] == nil {
		r.byBytes[fingerprint] = &ringKey{Key: k}
		r.keys = append(r.keys, r.byBytes[fingerprint])
	}
	return r.byBytes[fingerprint]
}

// claim gives a label to k, unless another key has it.
func (r *keyring) claim(label string, k *ringKey) {
	if label != "" && r.byLabel[label] == nil {
		r.byLabel[strings.Clone(label)] = k
	}
}

// claimOwnNames gives k the labels that derive from its bytes.
func (r *keyring) claimOwnNames(k *ringKey) {
	ed, _ := k.Public.Halves()
	r.claim(k.Public.ID(), k)
	r.claim(hex.EncodeToString(ed.Bytes()), k)
}

// names reports whether a rotation payload means k by this label.
func (r *keyring) names(label string, k *ringKey) bool {
	return r.byLabel[label] == k || label == k.label
}

// retire bars k, and each half of it, from taking the chain over again.
func (r *keyring) retire(k *ringKey) {
	k.retired = true
	r.claim(k.label, k)
	for _, half := range halfFingerprints(k.Public) {
		r.spent[half] = true
	}
}

// reuses reports whether next is, or shares a half with, outgoing or a retired key.
func (r *keyring) reuses(next, outgoing *ringKey) bool {
	if next == outgoing || next.retired {
		return true
	}
	outgoingHalves := halfFingerprints(outgoing.Public)
	for _, half := range halfFingerprints(next.Public) {
		if r.spent[half] || slices.Contains(outgoingHalves, half) {
			return true
		}
	}
	return false
}

// halfFingerprints returns one fingerprint for an Ed25519 key, two for a pair and none for nil.
func halfFingerprints(pub *key.PublicKey) []key.Fingerprint {
	if pub == nil {
		return nil
	}
	ed, ml := pub.Halves()
	if ml == nil {
		return []key.Fingerprint{ed.Fingerprint()}
	}
	return []key.Fingerprint{ed.Fingerprint(), ml.Fingerprint()}
}

// addAnnounced returns the key that signer announces in a planned rotation, and adds it
// to the ring. It changes nothing if it fails.
func (r *keyring) addAnnounced(p rotationPayload, signer *ringKey) (*ringKey, *fault.Error) {
	next, err := r.findAnnounced(p)
	if err != nil {
		return nil, err
	}
	if r.reuses(next, signer) {
		return nil, entryFault("bad-rotation", "it announces %.200q, all or half of which has been used before", p.NewKeyID)
	}
	if next.Public != nil {
		if next.Public.Algorithm() != signer.Public.Algorithm() {
			return nil, entryFault("bad-rotation",
				"it announces an %s key, and a chain cannot change its key_scheme", next.Public.Algorithm())
		}
		next = r.add(next.Key)
		r.claimOwnNames(next)
	}
	r.claim(p.NewKeyID, next)
	return next, nil
}

// findAnnounced looks an announced key up by its label, and then by its bytes. For a key
// that the ring does not hold, it returns a new one that is not yet in the ring.
func (r *keyring) findAnnounced(p rotationPayload) (*ringKey, *fault.Error) {
	pub, err := announcedKey(p)
	if err != nil {
		return nil, err
	}
	if known := r.byLabel[p.NewKeyID]; known != nil {
		if pub != nil && !pub.Equal(known.Public) {
			return nil, entryFault("bad-rotation", "the key that it announces is not the one known as %.200q", p.NewKeyID)
		}
		return known, nil
	}
	if pub != nil {
		if known := r.byBytes[pub.Fingerprint()]; known != nil {
			return known, nil
		}
	}
	return &ringKey{Key: Key{ID: p.NewKeyID, Public: pub}}, nil
}

// announcedKey returns the key whose bytes a planned rotation gives, or nil.
func announcedKey(p rotationPayload) (*key.PublicKey, *fault.Error) {
	if !p.hasKeyBytes() {
		return nil, nil
	}
	alg := key.Ed25519
	if p.NewMLDSA65Pub != "" {
		alg = key.Hybrid
	}
	raw, ok := decodeLowerHex(nil, p.NewEd25519Pub+p.NewMLDSA65Pub)
	if !ok || len(p.NewEd25519Pub) != 64 {
		return nil, entryFault("bad-rotation", "the key that it announces is not in lower-case hex of the right length")
	}
	pub, err := key.NewPublicKey(alg, raw)
	if err != nil {
		return nil, entryFault("bad-rotation", "the key that it announces is unusable: %w", err)
	}
	return pub, nil
}

// trusted returns the keys whose bytes are known.
func (r *keyring) trusted() []Key {
	keys := make([]Key, len(r.keys))
	for i, k := range r.keys {
		keys[i] = k.Key
	}
	return keys
}
