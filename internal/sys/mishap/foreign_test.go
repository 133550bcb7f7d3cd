package mishap

import (
	"encoding/base64"
	"strings"
	"testing"
)

func padded(start string, size int) string { return start + strings.Repeat("\x01", size-len(start)) }

func encoded(start string, size int) string {
	return base64.StdEncoding.EncodeToString([]byte(padded(start, size)))
}

// foreignSamples maps content to a word of its description, or to "" if it is no other tool's.
var foreignSamples = map[string]string{
	"untrusted comment: x\r\n" + encoded("Ed", 74) + "\r\n": "signify signature",
	"untrusted comment: x\n" + encoded("EdBK", 104):         "signify secret",
	encoded("Ed", 42):                                       "public key",
	encoded("\x30\x44\x02\x20", 70):                         "cosign",
	"\ufeff-----BEGIN PGP SIGNATURE-----\n":                 "PGP signature",
	padded("\x88\x75\x04", 119):                             "PGP signature",
	padded("\x99\x01\x0d\x04", 272):                         "PGP public",
	padded("\xc5\x58\x04", 90):                              "PGP private",
	"# created: today\nAGE-SECRET-KEY-1XYZ\n":               "age secret",
	"-----BEGIN ENCRYPTED SIGSTORE PRIVATE KEY-----\n":      "cosign private",
	"-----BEGIN PUBLIC KEY-----\n" + p256PublicKey:          "cosign",
	`{"mediaType":"application/vnd.dev.sigstore.bundle.v0"`: "Sigstore",
	"me@example.org ssh-ed25519 AAAAC3":                     "OpenSSH public",
	`{"keys":[]}`:                                           "",
	"# only a comment":                                      "",
	padded("\x89PNG", 100):                                  "",
	strings.Repeat("ed", 32):                                "",
}

func TestOtherToolsFilesAreNamed(t *testing.T) {
	for content, want := range foreignSamples {
		found, ok := findForeign([]byte(content))
		if ok != (want != "") || !strings.Contains(found.What, want) {
			t.Errorf("%.30q is taken for %q (%v); want %q", content, found.What, ok, want)
		}
	}
}

func FuzzFindForeign(f *testing.F) {
	for content := range foreignSamples {
		f.Add([]byte(content))
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		if found, ok := findForeign(content); ok && (found.What == "" || found.Hint == "") {
			t.Errorf("found %+v", found)
		}
	})
}
