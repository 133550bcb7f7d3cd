// Package owner starts, rotates, revokes, renews and republishes an identity in DNS.
// It is the publishing side of package identity, and the keyturn command uses it.
//
// [Store.Open] returns a subject's [Identity], locked against other processes. Set its
// Publisher to say where records go, and then call [Identity.Init], [Identity.Rotate],
// [Identity.Revoke], [Identity.Renew] or [Identity.Republish]. Without a Publisher,
// it is for the caller to put the records of each [Result] into the zone.
//
// Each of those calls checks, signs, saves and publishes, in that order. If a check
// or a signature fails, nothing has changed. If publishing fails, the records are
// saved, the Result says so, and [Identity.Republish] sends them with no key.
//
// The checks keep an owner from forking or stranding their own chain. They go by
// the saved identity, by the zone if it can be read, and by what package follow has
// remembered in the same home. Nothing is ever deleted from a zone.
//
// A saved identity holds no secret. Keys are any [key.Signer] for Ed25519, and are
// the caller's to keep.
package owner
