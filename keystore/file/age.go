package file

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"

	"filippo.io/age"
	"filippo.io/age/armor"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/secret"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

const (
	maxWorkFactor = 22 // the most that age decrypts
	binaryIntro   = "age-encryption.org/v1"
	restoreHint   = "restore the file from a backup (keyturn keys import BACKUP), or revoke the key as lost"
)

// encrypt returns an armored age file. A work factor of zero means age's default.
func encrypt(plain []byte, passphrase string, workFactor int) ([]byte, error) {
	recipient, err := age.NewScryptRecipient(passphrase)
	if err != nil {
		return nil, err
	}
	if workFactor != 0 {
		recipient.SetWorkFactor(workFactor)
	}
	defer freeScryptMemory()
	var out bytes.Buffer
	armored := armor.NewWriter(&out)
	encrypted, err := age.Encrypt(armored, recipient)
	if err != nil {
		return nil, err
	}
	if _, err := encrypted.Write(plain); err != nil {
		return nil, err
	}
	if err := encrypted.Close(); err != nil {
		return nil, err
	}
	if err := armored.Close(); err != nil {
		return nil, err
	}
	return out.Bytes(), nil
}

// decrypt opens the content of an age file. path is only for errors.
func decrypt(path string, sealed []byte, passphrase func() (string, error)) ([]byte, error) {
	binary, err := unarmor(path, sealed)
	if err != nil {
		return nil, err
	}
	r, err := age.Decrypt(bytes.NewReader(binary), prompt{path: path, passphrase: passphrase})
	if fromPrompt, ok := errors.AsType[*fault.Error](err); ok {
		return nil, fromPrompt
	}
	if err != nil {
		return nil, damaged(path,
			"its age header is cut short or altered, or asks for a work factor above %d", maxWorkFactor)
	}
	plain, err := io.ReadAll(r)
	if err != nil {
		return nil, damaged(path, "the passphrase is right, but the content is cut short or altered")
	}
	return plain, nil
}

// unarmor returns the binary age file. It passes on none of age's messages,
// which quote the file: that could be an unencrypted key.
func unarmor(path string, sealed []byte) ([]byte, error) {
	switch {
	case len(sealed) == 0:
		return nil, damaged(path, "it is empty")
	case bytes.HasPrefix(sealed, []byte(binaryIntro+"\r")):
		return nil, damaged(path, "it is binary, and its line ends were converted to CRLF")
	case bytes.HasPrefix(sealed, []byte(binaryIntro)):
		return sealed, nil
	}
	decoded, _, err := text.Decode(sealed)
	armored := bytes.TrimSpace(decoded)
	if err != nil || !bytes.HasPrefix(armored, []byte(armor.Header)) {
		return nil, mishap.Explain(damaged(path, "it does not start as an age file does"), sealed, "a key file")
	}
	if !bytes.Contains(armored, []byte(armor.Footer)) {
		return nil, damaged(path, "it is cut short, and has no END line")
	}
	binary, err := io.ReadAll(armor.NewReader(bytes.NewReader(armored)))
	if err != nil {
		return nil, damaged(path, "its lines of base64 were altered or rewrapped")
	}
	return binary, nil
}

// A prompt is an [age.Identity] that asks for the passphrase only once age has
// read a header that takes one.
type prompt struct {
	path       string
	passphrase func() (string, error)
}

// Unwrap tries each spelling of the passphrase in turn.
func (p prompt) Unwrap(stanzas []*age.Stanza) ([]byte, error) {
	if len(stanzas) != 1 || stanzas[0].Type != "scrypt" {
		return nil, damaged(p.path, "it is not encrypted to a passphrase")
	}
	passphrase, err := p.passphrase()
	if err != nil {
		return nil, err
	}
	for _, spelling := range secret.Spellings(passphrase) {
		identity, err := age.NewScryptIdentity(spelling)
		if err != nil {
			return nil, err
		}
		identity.SetMaxWorkFactor(maxWorkFactor)
		fileKey, err := identity.Unwrap(stanzas)
		freeScryptMemory()
		if !errors.Is(err, age.ErrIncorrectIdentity) {
			return fileKey, err
		}
	}
	hint := "give the passphrase that was chosen when the key was made or imported"
	if strings.TrimSpace(passphrase) != passphrase {
		hint += "; this one begins or ends with a space, which counts"
	}
	return nil, fault.New(fault.Signing, "wrong-passphrase", "the passphrase is wrong").At(p.path, 0).WithHint("%s", hint)
}

// freeScryptMemory collects the 256 MiB that scrypt has just used. The collector
// would otherwise take that for the program's normal size, and let the heap grow to
// several times as much.
func freeScryptMemory() { runtime.GC() }

func damaged(path, format string, args ...any) error {
	return fault.New(fault.Signing, "damaged-key", "the key file is damaged: %w", fmt.Errorf(format, args...)).
		At(path, 0).WithHint(restoreHint)
}
