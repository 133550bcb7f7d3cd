// Package identity signs and follows key succession: the rotation, revocation
// and identity records of the DNS Mesh Protocol (DMP), version dmp1.
//
// A record is the text of one TXT resource record, its strings joined. Every key
// is Ed25519. The package does no I/O: the caller fetches the values at
// [Subject.RotationNames], treats a failed lookup as an error and never as "no
// records", and hands them to [Walk].
//
// Package identity/dns makes those lookups, and identity/follow keeps a walk's [Memory]
// on disk. To publish an identity of your own, use identity/owner, which keeps the
// chain from forking.
//
// A rotation is signed by the old key and the new one. That shows that whoever
// held the old key also holds the new one. It does not stop a thief of the old
// key, who can make a new key and sign with both; control of the zone and
// revocation do.
//
// The wire format, the walk and the memory are specified in
// docs/identity-format.md.
package identity
