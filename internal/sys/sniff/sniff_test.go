package sniff_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/internal/sys/sniff"
)

func FuzzFile(f *testing.F) {
	of := func(t testing.TB, name, content string) (sniff.Kind, error) {
		path := filepath.Join(t.TempDir(), name)
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		return sniff.File(path, artifact.Recognize, artifact.MaxSize)
	}
	for content, want := range map[string]sniff.Kind{
		`{"artifact_type":"exchange","prior\u005fhash":"","signer_key_id":""}`: sniff.Ledger,
		`[{"payload":{"n":NaN},"prior_hash":"","signer_key_id":""}]`:           sniff.Ledger,
		`{"exchange":{"prior_hash":"","signer_key_id":""},"kristal_id":""}`:    sniff.Artifact,
		`{"revocations_id":""}`:                        sniff.Revocations,
		"\ufeff {\"format\":\"keyturn-custodian-v9\"}": sniff.Grants,
		`{"note":"keyturn-custodian-v1"}`:              "",
		`{"keys":[{"kty":"OKP"}]}`:                     sniff.Keys,
		"v=dmp1;t=rotation;AA\n\x00":                   sniff.Records,
		`x"prior_hash":""`:                             sniff.Damaged,
		"":                                             "",
	} {
		if got, err := of(f, "file", content); got != want || err != nil {
			f.Errorf("%q: got %q, %v", content, got, err)
		}
		f.Add(content)
	}
	f.Fuzz(func(t *testing.T, content string) {
		if _, err := of(t, "file", content); err != nil {
			t.Error(err)
		}
		if kind, _ := of(t, "pack_manifest.json", content); kind != sniff.Artifact {
			t.Errorf("%q passes in a manifest's place", kind)
		}
	})
}
