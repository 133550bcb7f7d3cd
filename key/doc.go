// Package key holds the keys that every keyturn format signs and verifies
// with: ML-DSA (FIPS 204), Ed25519 (RFC 8032), and a pair of the two.
//
// ML-DSA is used in its pure, hedged form with an empty context. A pair's raw
// public key, seed and signature are each the Ed25519 one followed by the
// ML-DSA-65 one, and its signature is valid only if both halves are.
//
// Keys are immutable and safe for concurrent use. They are written as PEM (SPKI
// and PKCS#8, RFC 8410 and RFC 9881), and public keys also as a [JWK].
//
// A key that cannot be read is a [fault.Malformed] with the code "bad-key",
// "weak-key", "unsupported-key", "encrypted-key" or "private-key". No error
// quotes key material.
package key
