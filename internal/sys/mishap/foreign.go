package mishap

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"strings"

	"github.com/keyturn/keyturn/fault"
)

// This file recognises the keys and signatures of other tools. It quotes none of their bytes.

const (
	foreignKeyHint = "keyturn cannot use that key here; "
	privateKeyHint = foreignKeyHint + "make one with keyturn init or keyturn keys new, " +
		"and sign with both tools until your users have moved"
	sshKeyHint = foreignKeyHint + "if it is Ed25519, it can sign ledgers, artifacts, requests and DNS records " +
		"after: keyturn keys import FILE NAME; to sign files, make a key with: keyturn init"
	publicKeyHint = "use it with the tool that made it; to verify with keyturn, ask the publisher for their pin " +
		"and their ATOMS.history.jsonl, or for a public key that keyturn exported"
	sshPublicKeyHint = publicKeyHint + "; a key of your own is imported from its private file, which has no .pub"
)

func foreignSignature(what, command string) StandIn {
	return StandIn{
		What: what,
		Hint: "check it with " + command + "; keyturn reads only its own .ktsig files, so ask the publisher for one",
	}
}

var (
	minisignSignature = foreignSignature("a minisign signature", "minisign -V")
	signifySignature  = foreignSignature("a signify signature", "signify -V")
	sshSignature      = foreignSignature("an SSH signature", "ssh-keygen -Y verify")
	pgpSignature      = foreignSignature("a PGP signature", "gpg --verify")
	cosignSignature   = foreignSignature("an ECDSA signature, as cosign writes it", "cosign verify-blob")
	sigstoreBundle    = foreignSignature("a Sigstore (cosign) bundle", "cosign verify-blob --bundle")

	minisignSecret = StandIn{"a minisign secret key", privateKeyHint}
	minisignPublic = StandIn{"a minisign or signify public key", publicKeyHint}
	pgpSecret      = StandIn{"a PGP private key", privateKeyHint}
	pgpPublic      = StandIn{"a PGP public key", publicKeyHint}
	cosignSecret   = StandIn{"a cosign private key", privateKeyHint}
	sshPublic      = StandIn{"an OpenSSH public key", sshPublicKeyHint}
	ageFile        = StandIn{
		What: "an age-encrypted file",
		Hint: "if it is a backup of a key, restore it with: keyturn keys import FILE; " +
			"otherwise decrypt it into a pipe with: age --decrypt FILE",
	}
)

// foreignPrefixes are how other tools' files begin, after any lines of comment.
var foreignPrefixes = []struct {
	prefix string
	is     StandIn
}{
	{"-----BEGIN OPENSSH PRIVATE KEY", StandIn{"an OpenSSH private key", sshKeyHint}},
	{"-----BEGIN SSH SIGNATURE", sshSignature},
	{"---- BEGIN SSH2 PUBLIC KEY", sshPublic},
	{"-----BEGIN PGP SIGN", pgpSignature},
	{"-----BEGIN PGP PRIVATE KEY", pgpSecret},
	{"-----BEGIN PGP PUBLIC KEY", pgpPublic},
	{"-----BEGIN PGP MESSAGE", foreignSignature("a PGP message", "gpg")},
	{"-----BEGIN ENCRYPTED SIGSTORE", cosignSecret},
	{"-----BEGIN ENCRYPTED COSIGN", cosignSecret},
	{"-----BEGIN AGE ENCRYPTED", ageFile},
	{"age-encryption.org/", ageFile},
	{"AGE-SECRET-KEY-", StandIn{"an age secret key, which only decrypts", privateKeyHint}},
}

// p256PublicKey is the base64 with which every P-256 key in SPKI form begins.
const p256PublicKey = "MFkwEwYHKoZIzj0CAQYIKoZIzj0DAQcDQgAE"

func findForeign(content []byte) (StandIn, bool) {
	if found, ok := findBinaryPGP(content); ok {
		return found, true
	}
	head := string(textHead(content))
	for strings.HasPrefix(head, "#") || strings.HasPrefix(head, "untrusted comment:") {
		_, rest, _ := strings.Cut(head, "\n")
		head = strings.TrimSpace(rest)
	}
	for _, rule := range foreignPrefixes {
		if strings.HasPrefix(head, rule.prefix) {
			return rule.is, true
		}
	}
	line, rest, _ := strings.Cut(head, "\n")
	line = strings.TrimSpace(line)
	switch {
	case strings.HasPrefix(line, "{"):
		isBundle := strings.Contains(head, `"application/vnd.dev.sigstore.bundle`) ||
			strings.Contains(head, `"base64Signature"`) || strings.Contains(head, `"verificationMaterial"`)
		return sigstoreBundle, isBundle
	case strings.HasPrefix(rest, p256PublicKey):
		return StandIn{"an ECDSA public key, as cosign writes it", publicKeyHint}, true
	case strings.HasPrefix(line, "age1") && len(line) == 62:
		return StandIn{"an age public key, which only encrypts", publicKeyHint}, true
	case isSSHPublicKey(line):
		return sshPublic, true
	}
	return findInBase64(line, strings.HasPrefix(rest, "trusted comment:"))
}

// isSSHPublicKey also recognises a line of an allowed_signers file, where a name comes first.
func isSSHPublicKey(line string) bool {
	words := strings.Fields(line)
	for i := 1; i < len(words); i++ {
		isType := strings.Contains(words[i-1], "ssh-") || strings.Contains(words[i-1], "ecdsa-sha2-")
		if isType && strings.HasPrefix(words[i], "AAAA") {
			return true
		}
	}
	return false
}

// findInBase64 tells the files of minisign and signify apart by their length, since their
// comments are the user's to choose.
func findInBase64(line string, hasTrustedComment bool) (StandIn, bool) {
	raw, err := base64.StdEncoding.DecodeString(line)
	defer clear(raw)
	if err != nil || len(raw) < 42 {
		return StandIn{}, false
	}
	if raw[0] == 0x30 && int(raw[1]) == len(raw)-2 && raw[2] == 0x02 && raw[3] >= 31 && raw[3] <= 33 {
		return cosignSignature, true // a DER sequence that starts with a 256-bit integer
	}
	if !bytes.EqualFold(raw[:2], []byte("Ed")) {
		return StandIn{}, false
	}
	switch {
	case len(raw) == 42:
		return minisignPublic, true
	case len(raw) == 74 && hasTrustedComment:
		return minisignSignature, true
	case len(raw) == 74:
		return signifySignature, true
	case len(raw) == 104:
		return StandIn{"a signify secret key", privateKeyHint}, true
	}
	return minisignSecret, len(raw) == 158
}

// findBinaryPGP reads the header and the version of the first OpenPGP packet.
func findBinaryPGP(content []byte) (StandIn, bool) {
	if len(content) < 48 || content[0]&0x80 == 0 {
		return StandIn{}, false
	}
	tag := content[0] >> 2 & 0x0f
	length := int(content[1])
	body := content[2:]
	switch isNewFormat := content[0]&0x40 != 0; {
	case isNewFormat:
		tag = content[0] & 0x3f
		if length >= 192 {
			body = content[3:]
		}
	case content[0]&3 == 1:
		length = int(binary.BigEndian.Uint16(content[1:]))
		body = content[3:]
	case content[0]&3 != 0:
		return StandIn{}, false
	}
	version := body[0]
	if version < 4 || version > 6 || length < 38 {
		return StandIn{}, false
	}
	switch tag {
	case 2:
		return pgpSignature, true
	case 5:
		return pgpSecret, true
	}
	return pgpPublic, tag == 6
}

// ExplainArgument is [Explain] for a word that was typed in the place of a name. It may be
// another tool's key, or the path of one.
func ExplainArgument(err error, argument, wanted string) error {
	found, ok := findForeign([]byte(argument))
	if ok {
		return found.replace(err, wanted)
	}
	found, ok = findForeign(readHead(argument))
	if ok {
		return found.replace(fault.From(err, fault.Usage, "usage").At(argument, 0), wanted)
	}
	return err
}

// ForeignSignatureBeside adds, to the error for a file that keyturn has not signed, that
// another tool's signature lies beside it.
func ForeignSignatureBeside(unsigned *fault.Error, path string) (*fault.Error, bool) {
	for _, extension := range []string{".minisig", ".sig", ".asc", ".sigstore.json", ".sigstore", ".bundle", ".gpg"} {
		if explained, found := addForeignSignature(unsigned, path+extension, path+extension); found {
			return explained, true
		}
	}
	return nil, false
}

// ForeignSignatureAt adds, to the error for a file that keyturn has not signed, that the file
// is itself another tool's signature, as those tools take it for their argument.
func ForeignSignatureAt(unsigned *fault.Error, path string) (*fault.Error, bool) {
	return addForeignSignature(unsigned, path, "it")
}

// addForeignSignature looks at the file at path, which the message calls name.
func addForeignSignature(unsigned *fault.Error, path, name string) (*fault.Error, bool) {
	found, ok := findForeign(readHead(path))
	if !ok || !strings.HasPrefix(found.Hint, "check it with") {
		return nil, false
	}
	explained := unsigned.WithHint("%s", found.Hint)
	explained.Message += "; " + name + " is " + found.What
	return explained, true
}
