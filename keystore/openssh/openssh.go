// Package openssh reads an Ed25519 private key as ssh-keygen writes it. It stands apart from
// package key, so that a program which only verifies links no SSH code.
package openssh

import (
	"bytes"
	"crypto/ed25519"
	"crypto/x509"
	"errors"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/secret"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
)

// IsPrivateKey reports whether data is labelled as an OpenSSH private key.
func IsPrivateKey(data []byte) bool {
	content, _, err := text.Decode(data)
	return err == nil && bytes.Contains(content, []byte("-----BEGIN OPENSSH PRIVATE KEY-----"))
}

// ParsePrivateKey reads a key, and calls passphrase only if it is encrypted. A key that is not
// Ed25519, or that lives on a security key, has the code "unsupported-key".
func ParsePrivateKey(data []byte, passphrase func() ([]byte, error)) (*key.PrivateKey, error) {
	content, _, err := text.Decode(data)
	if err != nil {
		return nil, unreadable()
	}
	content = bytes.ReplaceAll(bytes.TrimSpace(content), []byte("\r\n"), []byte("\n"))
	content = bytes.ReplaceAll(content, []byte("\r"), []byte("\n"))
	defer clear(content)
	parsed, err := ssh.ParseRawPrivateKey(content)
	if locked, ok := errors.AsType[*ssh.PassphraseMissingError](err); ok {
		if locked.PublicKey != nil && locked.PublicKey.Type() != ssh.KeyAlgoED25519 {
			return nil, notEd25519()
		}
		return decrypt(content, passphrase)
	}
	return convert(parsed, err)
}

func decrypt(content []byte, passphrase func() ([]byte, error)) (*key.PrivateKey, error) {
	if passphrase == nil {
		return nil, fault.New(fault.Signing, "no-passphrase", "the OpenSSH key needs a passphrase")
	}
	answer, err := passphrase()
	if err != nil {
		return nil, err
	}
	for _, spelling := range secret.Spellings(string(answer)) {
		parsed, err := ssh.ParseRawPrivateKeyWithPassphrase(content, []byte(spelling))
		if !errors.Is(err, x509.IncorrectPasswordError) {
			return convert(parsed, err)
		}
	}
	return nil, fault.New(fault.Signing, "wrong-passphrase", "the passphrase of the OpenSSH key is wrong")
}

// convert takes what package ssh returned. It passes on none of its messages, which may quote the file.
func convert(parsed any, err error) (*key.PrivateKey, error) {
	if err != nil && strings.Contains(err.Error(), "unhandled key type") {
		return nil, notEd25519()
	}
	if err != nil {
		return nil, unreadable()
	}
	ed, ok := parsed.(*ed25519.PrivateKey)
	if !ok {
		return nil, notEd25519()
	}
	defer clear(*ed)
	private, err := key.NewPrivateKey(key.Ed25519, ed.Seed())
	if err != nil {
		return nil, err
	}
	if !bytes.Equal(private.Public().Bytes(), (*ed)[ed25519.SeedSize:]) {
		return nil, unreadable()
	}
	return private, nil
}

func unreadable() error {
	return fault.New(fault.Malformed, "bad-key", "the OpenSSH key is damaged, or has a cipher that keyturn does not read").
		WithHint("if ssh-keygen can read it, write a copy in the usual form with: ssh-keygen -p -Z aes256-ctr -f COPY")
}

func notEd25519() error {
	return fault.New(fault.Malformed, "unsupported-key", "of OpenSSH keys, only plain Ed25519 ones are supported").
		WithHint("RSA, ECDSA and security keys cannot be imported; make a key with: keyturn keys new")
}
