//go:build !((linux || darwin) && (amd64 || arm64)) || nopkcs11

package pkcs11

func loadModule(uri) (path string, m module, err error) {
	return "", nil, adviceFailed.errorf("this build of keyturn has no PKCS#11 support").
		WithHint("use a build for Linux or macOS, on amd64 or arm64, made without the tag nopkcs11")
}
