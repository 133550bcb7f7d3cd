// Package file keeps private keys in passphrase-encrypted files. It is the
// default backend of package keystore, which gives the keys names.
//
// A key file is the key's PKCS#8 PEM, encrypted with age's scrypt recipient and
// armored, so "age --decrypt" recovers it. It has mode 0600, appears whole or
// not at all, and is never overwritten.
//
// A passphrase is the same with or without a line end or a byte-order mark, and in
// either Unicode form. A new file is locked with the bare text in form NFC. A file
// that was locked with another spelling opens too, at the cost of further tries.
//
// Failures are [fault.Signing], with the code "wrong-passphrase",
// "no-passphrase", "empty-passphrase", "damaged-key", "missing-key" or
// "write-failed". The errors of [Dir.Passphrase] keep their own kind and code.
package file
