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

// DMP's parameters for deriving keys from a passphrase with Argon2id.
const (
	builtInSalt  = "DMP-default-v2-argon2id"
	minSaltSize  = 8
	argonPasses  = 2
	argonKiB     = 32 << 10
	argonThreads = 2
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
	if len(passphrase) == 0 {
		return Keys{}, fault.New(fault.Usage, "empty-passphrase", "the passphrase is empty")
	}
	if salt == nil {
		salt = []byte(builtInSalt)
	}
	if len(salt) < minSaltSize {
		return Keys{}, fault.New(fault.Usage, "bad-salt",
			"the salt has %d bytes, and needs at least %d", len(salt), minSaltSize).
			WithHint("DMP keeps the salt, in hex, as kdf_salt in its config.yaml")
	}
	secret := argon2.IDKey(passphrase, salt, argonPasses, argonKiB, argonThreads, keySize)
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

// signerKey returns the key of s, which must be the named one unless that is nil.
func signerKey(s key.Signer, named *key.PublicKey) (*key.PublicKey, error) {
	var public *key.PublicKey
	if s != nil {
		public = s.Public()
	}
	if err := checkAlgorithm(public); err != nil {
		return nil, err
	}
	if named != nil && !named.Equal(public) {
		return nil, fault.New(fault.Usage, "wrong-key",
			"the record names %s, and the signer is %s", named.ID(), public.ID())
	}
	return public, nil
}

func checkAlgorithm(k *key.PublicKey) error {
	switch k.Algorithm() {
	case key.Ed25519:
		return nil
	case "":
		return fault.New(fault.Usage, "no-key", "an Ed25519 key is needed, and none was given")
	}
	return fault.New(fault.Usage, "wrong-algorithm",
		"%s is an %s key, and DNS records take only Ed25519", k.ID(), k.Algorithm())
}
