package openssh

import (
	"bytes"
	"crypto/ed25519"
	"encoding/pem"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/keyturn/keyturn/key"
)

func sampleKey(t testing.TB) (file, public []byte) {
	private := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{7}, ed25519.SeedSize))
	block, err := ssh.MarshalPrivateKey(private, "test")
	if err != nil {
		t.Fatal(err)
	}
	return pem.EncodeToMemory(block), private[ed25519.SeedSize:]
}

func TestKeyIsReadWithAnyLineEnd(t *testing.T) {
	file, public := sampleKey(t)
	for _, end := range []string{"\n", "\r\n", "\r"} {
		private, err := ParsePrivateKey(bytes.ReplaceAll(file, []byte("\n"), []byte(end)), nil)
		if err != nil || !bytes.Equal(private.Public().Bytes(), public) {
			t.Errorf("with %q: got %v, %v", end, private, err)
		}
	}
}

func FuzzParsePrivateKey(f *testing.F) {
	file, _ := sampleKey(f)
	f.Add(file)
	f.Fuzz(func(t *testing.T, data []byte) {
		private, err := ParsePrivateKey(data, nil)
		if err == nil && private.Public().Algorithm() != key.Ed25519 {
			t.Errorf("read %v", private)
		}
	})
}
