// Package catalog signs and verifies plain files and atoms by a quorum of roles,
// with ML-DSA. It never uses the network.
//
// A catalog is a folder whose ATOMS.yml lists keys and quorum rules, and whose
// ATOMS.history.jsonl records every change to them under signature. An atom is a
// folder with an atom.toml, which holds its signatures. A plain file keeps its
// signatures beside it, in FILE.ktsig. docs/signatures.md specifies the bytes.
//
// [Open] a catalog, turn paths into targets with [Catalog.Targets], and hand
// each to [Catalog.Verify] or [Catalog.Sign]. Both return a [Result], and
// [Result.Err] says whether the call failed. A [Catalog] is safe for concurrent
// use, and several processes may sign one target at once.
//
// To verify one download, [github.com/keyturn/keyturn.Verify] is shorter. To change a
// catalog's keys, see [github.com/keyturn/keyturn/catalog/maintain].
//
// Whoever can change a file can usually change the keys that lie beside it. Set
// [Options.Pin] unless the catalog's folder is itself trusted.
package catalog
