// Package keystore gives names to a user's signing keys, wherever they are kept.
//
// A [Store] holds one public record for each key in the folder "keys" of a
// home. The private key is in a [Backend]: by default an encrypted file beside
// the record. A key is stored first and recorded second, and it exists only
// once its record does, so an interrupted run leaves a whole key or a free
// name. A key file that it left is cleared when the next key is stored. A new
// key never overwrites another, and processes may share a home.
//
// A name is 1 to 64 ASCII letters, digits and the marks . _ - + @, and starts
// with a letter or digit. Names are compared without case. A name cannot look
// like a fingerprint or another key's id, or be a device name of Windows.
package keystore
