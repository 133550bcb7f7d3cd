// Package ledger writes and verifies a signed, append-only audit log whose keys can
// change. Its entries are byte-compatible with Aevum's sigchain, formats 1 and 2,
// signed with Ed25519 or with both Ed25519 and ML-DSA-65.
//
// Each entry names the SHA3-256 digest of the one before it, so none can be changed,
// removed or moved unseen. Only a cut or rewritten tail needs an outside anchor: a
// signed [Head].
//
// # Where to start
//
//   - To write, give [NewWriter] a [Store], such as [OpenFile] returns, and call [Writer.Append].
//   - To change keys, call [Writer.Rotate], or [Emergency] if the old key is stolen or lost.
//   - To check a chain, call [Verify]. To read one without checking it, call [ReadEntries].
//   - To guard the tail, call [VerifyAndSignHead], and later pass that head to Verify.
//   - To stay quick on a long chain, use an [Index] for heads and proofs, [VerifyOptions.StateFile]
//     for repeated verifications, and [ReadLog] for the last entries.
//
// Package ledger/postgres keeps chains in a database, and ledger/aevum writes exports and evidence packs.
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
// [Head.CheckSigner], so that the purposes and revocations of its keys apply.
//
// # Signature arithmetic
//
// Verify checks long runs of Ed25519 signatures with precomputed tables of its own. To
// have crypto/ed25519 check them all, set [VerifyOptions.StdlibEd25519], or
// KEYTURN_STDLIB_ED25519=1 in the environment. Signing never uses the tables.
//
// # Limits
//
// An entry's text is at most 2 MiB, as is its payload's canonical form. A payload
// is nested at most 256 deep. Its integers have at most 4,300 digits, and its other
// numbers at most 800 characters.
//
// The file docs/ledger-format.md specifies the bytes, the rules and the error codes.
package ledger
