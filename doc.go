// Package keyturn verifies a download against its publisher's pin, in one call.
//
// A publisher signs a file with the keyturn command, and ships three things: the file,
// its signatures in FILE.ktsig, and the key history in ATOMS.history.jsonl. The history
// records every change of keys under signature. Its pin never changes, so a program
// that has the pin built in keeps verifying after any number of rotations. The history
// also seals releases, which keeps them valid once their keys are retired, and withdraws
// bad ones.
//
//	result, err := keyturn.Verify("app-1.2.0.tar.gz", content, signatures, keyturn.Options{
//		Pin:     "sha256:...",
//		History: history,
//	})
//
// [Verify] takes bytes, [VerifyReader] a stream of any size, and [VerifyFS] a file system
// such as an embedded one. [VerifyListed] checks one file against a release's signed checksum
// list. A file that is not valid is an error. None of them uses the
// disk, a home folder or the network, and this package links no key backend.
//
// # Refusing an old history
//
// Fetch the history anew with each download, since that is how revocations arrive. A
// server could send an old one, in which a stolen key still counts. To refuse that, store
// [Result.Seen] and pass it as [Options.Seen] next time. Put the version in the file's
// name too: a signature binds the name, so an old release cannot pose as a new one.
//
// # The rest of the library
//
// There is a package for each kind of thing that is signed, with its workflows beside it:
//
//   - [github.com/keyturn/keyturn/catalog] signs and verifies files and atoms by a quorum of roles.
//   - [github.com/keyturn/keyturn/catalog/maintain] rotates and revokes a catalog's keys, and seals releases.
//   - [github.com/keyturn/keyturn/catalog/pins] keeps a verifier's pins by name, and refreshes their histories.
//   - [github.com/keyturn/keyturn/artifact] signs and verifies JSON artifacts and packs.
//   - [github.com/keyturn/keyturn/ledger] keeps and verifies an append-only audit log.
//   - [github.com/keyturn/keyturn/ledger/aevum] handles such logs in Aevum's own form.
//   - [github.com/keyturn/keyturn/identity] follows a key's succession, published in DNS.
//   - [github.com/keyturn/keyturn/identity/owner] starts, rotates, revokes and republishes an identity.
//   - [github.com/keyturn/keyturn/delegate] signs and verifies HTTP requests by delegated keys.
//   - [github.com/keyturn/keyturn/delegate/proxy] verifies such requests in front of a server.
//
// These serve all of them:
//
//   - [github.com/keyturn/keyturn/impact] reports what a key has signed.
//   - [github.com/keyturn/keyturn/key] has the keys, and the Signer that every format signs through.
//   - [github.com/keyturn/keyturn/keystore] keeps private keys, in files or with a backend.
//   - [github.com/keyturn/keyturn/trust] decides whose signatures count: histories, rules and trust stores.
//   - [github.com/keyturn/keyturn/fault] is the one error type, with stable codes to branch on.
package keyturn
