// Package trust decides whose signatures count. It does no I/O and reads no
// clock: bytes and times are passed in.
//
// A [Policy] is a catalog's trusted state: its keys with their roles, expiry
// and revocations, its quorum rules and the algorithms that it accepts.
// [Policy.Check] checks signatures against a [Rule]. A key counts once however
// often it signs, only for its own role, and never once it is revoked or
// expired, whatever time its signature claims.
//
// A [History] is the signed list of every change to a Policy. Whoever holds the
// digest of its first record, the pin, can follow it through any number of
// rotations. docs/history.md specifies the format.
package trust
