// Package impact reports what a leaked key has signed, and how to mend it.
//
// [Assess] searches files and folders for the key's signatures in every format of
// keyturn's: atoms and signed files, the releases in a catalog's signing record, git commits
// and tags, artifacts and revocation lists, ledgers and their tree heads, files of DNS
// records, and a custodian's grants. For each, the [Report] says whether it stays valid once
// the key is revoked. Nothing is written, and nothing is asked on a terminal. The network is
// used only by a ledger that the caller has opened, and put in [Query.Ledgers].
//
// Signatures are matched by the key's bytes, under whatever label they carry. Either half
// of a hybrid pair stands for the pair.
//
// A report never clears what it could not see. A key whose bytes cannot be found is an
// error. [Report.Searched] says where the search went, and [Report.Gaps] what it had to pass
// over. No date clears an item either, since a thief can backdate.
//
// The structs of this package will gain fields, and [Kind] will gain values, as more places
// are searched. Name the fields in literals, and allow for kinds that you do not know.
package impact
