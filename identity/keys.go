package identity

import (
	"crypto/ecdh"
	"crypto/sha256"
	"slices"

	"filippo.io/edwards25519"
	"golang.org/x/crypto/argon2"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// Keys are the two keys that a [Record] names.
type Keys struct {
	Signer key.Signer // Ed25519
	X25519 [32]byte   // the public key to which messages are encrypted
}

// FromPassphrase derives the keys that DMP derives. The passphrase is taken byte
// for byte. The salt has at least 8 bytes, or is nil for DMP's built-in one. The
// Signer is a *key.PrivateKey. The error is a fault.Usage with the code
// "empty-passphrase" or "bad-salt".
func FromPassphrase(passphrase, salt []byte) (Keys, error) {
	if salt == nil {
		salt = []byte("DMP-default-v2-argon2id")
	}
	switch {
	case len(passphrase) == 0:
		return Keys{}, fault.New(fault.Usage, "empty-passphrase", "the passphrase is empty")
	case len(salt) < 8:
		return Keys{}, fault.New(fault.Usage, "bad-salt", "the salt has %d bytes, and needs at least 8", len(salt)).
			WithHint("DMP keeps the salt, in hex, as kdf_salt in its config.yaml")
	}
	secret := argon2.IDKey(passphrase, salt, 2, 32<<10, 2, 32)
	defer clear(secret)
	return fromSecret(secret)
}

// fromSecret derives both keys from the unclamped X25519 private key.
func fromSecret(secret []byte) (Keys, error) {
	exchange, err := ecdh.X25519().NewPrivateKey(secret)
	if err != nil {
		return Keys{}, fault.From(err, fault.Signing, "bad-key")
	}
	input := slices.Concat(secret, []byte("DMP-v1-Ed25519-signing-key"))
	defer clear(input)
	seed := sha256.Sum256(input)
	signer, err := key.NewPrivateKey(key.Ed25519, seed[:])
	if err != nil {
		return Keys{}, err
	}
	return Keys{Signer: signer, X25519: [32]byte(exchange.PublicKey().Bytes())}, nil
}

// FromSigner returns the keys of an Ed25519 signer that no passphrase gave. The
// X25519 key is the same point in Montgomery form (RFC 7748), so only the holder
// of the signing key can read what is sent to it.
func FromSigner(s key.Signer) (Keys, error) {
	public, err := signerKey(s, nil)
	if err != nil {
		return Keys{}, err
	}
	point, err := new(edwards25519.Point).SetBytes(public.Bytes())
	if err != nil {
		return Keys{}, fault.From(err, fault.Malformed, "bad-key")
	}
	return Keys{Signer: s, X25519: [32]byte(point.BytesMontgomery())}, nil
}
