package git

import (
	"strings"
	"testing"
)

func TestSplitSignature(t *testing.T) {
	const (
		signature = signatureStart + "\nAAAA\n-----END SIGNED MESSAGE-----\n"
		commit    = "tree 1\nauthor a\n"
		message   = "\nsubject\n\ngpgsig in the message\n " + signatureStart + "\n"
		tag       = "object 1234\ntype commit\ntag v1\ntagger a\n\nquoting\n" + signature
	)
	header := func(name string) string {
		return name + " " + strings.ReplaceAll(strings.TrimSpace(signature), "\n", "\n ") + "\n"
	}
	short, long := strings.Repeat("a", 40), strings.Repeat("a", 64)
	for name, tc := range map[string]struct {
		id, kind, content string
		label, payload    string // both are empty if it is not signed
	}{
		"a commit":                   {short, "commit", commit + header("gpgsig") + message, "commit " + short, commit + message},
		"with a SHA-256 id":          {long, "commit", commit + header("gpgsig-sha256") + message, "commit " + long, commit + message},
		"signed for both ids":        {short, "commit", commit + header("gpgsig") + header("gpgsig-sha256") + message, "commit " + short, commit + message},
		"signed for the other id":    {short, "commit", commit + header("gpgsig-sha256") + message, "", ""},
		"a signature in the message": {short, "commit", commit + message, "", ""},
		"a tag that quotes one":      {short, "tag", tag + signature, "tag v1 of commit 1234", tag},
		"a blob":                     {short, "blob", signature, "", ""},
	} {
		got, signed := splitSignature(tc.id, tc.kind, []byte(tc.content))
		if signed != (tc.label != "") {
			t.Errorf("%s: signed = %v", name, signed)
		} else if signed && (got.Label != tc.label || string(got.Payload) != tc.payload || string(got.Signature) != signature) {
			t.Errorf("%s: got %q", name, got)
		}
	}
}
