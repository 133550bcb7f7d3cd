package key

import "github.com/keyturn/keyturn/fault"

func unknownAlgorithm(a Algorithm) error {
	return fault.New(fault.Usage, "unknown-algorithm",
		"unknown algorithm %.40q: the choices are ml-dsa-44, ml-dsa-65, ml-dsa-87, ed25519 and ed25519+ml-dsa-65",
		string(a))
}

func badKey(format string, args ...any) *fault.Error {
	return fault.New(fault.Malformed, "bad-key", format, args...)
}

// unsupported is the error for a kind of key that keyturn does not use, such as "RSA".
func unsupported(kind string) *fault.Error {
	return fault.New(fault.Malformed, "unsupported-key", "%.60s keys are not supported", kind).
		WithHint("use an ML-DSA or Ed25519 key; keyturn keys new makes one")
}

func ageFileGiven() error {
	return fault.New(fault.Malformed, "encrypted-key", "this is an age-encrypted file").
		WithHint("decrypt it into a pipe with: age --decrypt FILE")
}

func privateKeyGiven() error {
	return fault.New(fault.Malformed, "private-key", "this is a private key, where only a public key belongs").
		WithHint("use its public key, and replace the key if the file was shared")
}

func signFailed(format string, args ...any) error {
	return fault.New(fault.Signing, "sign-failed", format, args...)
}
