// Package artifact signs and verifies JSON artifacts in the Kristal v3 format:
// Exchanges, and the manifests of Runtime Packs.
//
// An artifact's id is the SHA-256 digest of its content in the canonical form of
// RFC 8785. Each entry of its top-level "signatures" signs a small payload that
// names that id. [Verify] always computes the id afresh, and gives one of three
// verdicts:
//
//   - [Valid]: every required signature passes, at least one signature passes,
//     and the [Policy] is met.
//   - [Unsigned]: the artifact is well formed and has no signatures. Anyone can
//     remove signatures, so this is no success.
//   - [Invalid]: anything else.
//
// Only a signature's payload is signed. A signer's algorithm, name and purposes
// therefore come from the trust store, never from the artifact. Nothing here
// uses the network, and a valid manifest says nothing of the files on disk:
// [CheckFiles] does.
//
// [Sign] signs bytes. [SignFile] signs a file in place, and first lists or checks a
// pack's files. [SignRevocations] and [ApplyRevocations] make and use signed lists of
// revoked keys.
//
// Input is UTF-8 or UTF-16 of at most [MaxSize] bytes, 1,000 levels and 1,000
// signatures. docs/artifact-format.md specifies the format, and
// testdata/conformance holds vectors for other implementations.
package artifact
