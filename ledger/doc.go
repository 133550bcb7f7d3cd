// Package ledger writes and verifies a signed, append-only audit log whose keys can
// change. Its entries are byte-compatible with Aevum's sigchain, formats 1 and 2,
// signed with Ed25519 or with both Ed25519 and ML-DSA-65.
//
// Each entry names the SHA3-256 digest of the one before it, so none can be changed,
// removed or moved unseen. Only a cut or rewritten tail needs an outside anchor: a
// signed [Head].
//
// # Keys
//
// [Verify] trusts the keys that it is given, and never one that is merely embedded
// in an entry. One key is active at a time, starting with the first. In a planned
// rotation the active key's last entry announces its successor, and trust follows.
// In an emergency the old key signs nothing, so the new one must be pinned, and must
// declare the emergency. A key is its bytes: once retired, it is retired under every
// label, and so is each half of a pair.
//
// A caller that has a trust store passes it as [VerifyOptions.Trust], or to
// [Head.VerifyTrusted], so that the purposes and revocations of its keys apply.
//
// # Limits
//
// An entry's text is at most 2 MiB, as is its payload's canonical form. A payload
// is nested at most 256 deep. Its integers have at most 4,300 digits, and its other
// numbers at most 800 characters.
//
// The file docs/ledger-format.md specifies the bytes, the rules and the error codes.
package ledger
