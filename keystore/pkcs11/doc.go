// Package pkcs11 keeps keys in a hardware security module or another PKCS#11
// token. It needs no cgo, and loads modules on Linux and macOS, on amd64 and
// arm64. Elsewhere, and with the build tag nopkcs11, which allows a static
// binary, whatever needs a token fails with the code "backend-failed".
//
// Keys are named by RFC 7512 URIs:
//
//	pkcs11:token=ci;object=release?module-path=/usr/lib/softhsm/libsofthsm2.so
//
// The attributes token, serial, manufacturer, model and slot-id must select
// exactly one token, and object, id and type exactly one key. The module is
// module-path, module-name or else $PKCS11_MODULE. The PIN is pin-value, the
// file pin-source, $KEYTURN_PKCS11_PIN, the token's own keypad, or else asked
// for. No location or error holds a PIN. Once a token has refused one, a
// [Backend] never sends that token another.
//
// A key with CKA_ALWAYS_AUTHENTICATE is sent the PIN at each signature, and its
// signatures are made one at a time. The PIN is asked for once, and kept in memory
// until [Backend.Close], which also logs out and closes the sessions. The location
// of such a key has x-always-authenticate=true, and a key made at a URI with that
// attribute is one too.
//
// A key is made in the token, sensitive and not extractable, and its location
// has type=private. If the token lacks ML-DSA, such a key is encrypted by an
// AES-256 key in the token and stored there as a data object; its location has
// type=data, and it is decrypted into this process to sign.
//
// Every call returns within $KEYTURN_BACKEND_TIMEOUT for each step of finding
// the token, logging in and using the key, even if the module hangs. Time spent
// asking for the PIN does not count.
package pkcs11
