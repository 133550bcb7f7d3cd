// Package maintain is for those who hold a catalog's keys. It starts a catalog, adds,
// rotates and revokes keys, approves other people's changes, and signs in bulk. The
// keyturn command does all of that through this package. To verify, use package catalog.
//
// Everything starts from a [Holder], which names the catalog's folder and the keys at
// hand. Nothing here asks on a terminal: where a person must decide, the caller passes
// a function or a token.
//
// # Changes
//
// Each change of keys or rules is one record of the key history, and needs the quorum of
// the key-history rule. If the holder's keys do not meet it, the record waits in
// ATOMS.pending.json and grants nothing. The other holders then call [Holder.Approve].
//
// # Service keys
//
// [Holder.AddService] registers a key for ledgers, artifacts or requests, by the same quorum.
// [Holder.Rotate] and [Holder.Revoke] take such keys too. [ExportStore] gives them to
// software that reads a JWK Set.
//
// # Published releases
//
// A file that has been published cannot be signed again, so the history vouches for it
// with a seal. [Holder.Rotate] seals what the old key has signed, from the catalog's signing
// record and git repository. [Holder.Seal] does that on demand, and [Holder.Withdraw] makes
// a release invalid for good.
//
// # Calls that are cut off
//
// No journal is kept. Each step finds out from the files whether it has been done, so a
// call that was cut off anywhere is finished by making the same call again.
//
// A call that fails returns as much of its result as it had reached, beside the error.
package maintain
