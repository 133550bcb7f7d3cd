// Package delegate signs and verifies HTTP requests with delegated keys.
//
// A root key stays with a custodian, which gives each app a [Session]: an Ed25519
// key, and a Permit in which the root names that key, its scopes and its expiry.
// The app signs requests with it, through a [Transport]. Any service checks them
// with a [Verifier], and needs no account database: the request carries the root
// key and the Permit. Package custodian is the custodian, and package proxy puts a
// verifier in front of a service that is not written in Go.
//
// Anyone can make a root key, so a good request says who sent it, not that they
// may. Decide that from [Identity.Root], or with [Config.Lists].
//
// The objects, headers and chain of verification are those of Atlas Sign. Wire
// compatibility with Atlas's own software, which uses Falcon-1024, is not
// claimed. docs/requests-format.md specifies the bytes and the reason codes.
package delegate
