package artifact_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

func ExampleSignFile() {
	dir, err := os.MkdirTemp("", "pack")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	manifest := filepath.Join(dir, "pack_manifest.json")
	check(os.WriteFile(manifest, []byte(`{"manifest_version": "3.0.0"}`), 0o644))
	check(os.WriteFile(filepath.Join(dir, "tides.parquet"), []byte("data"), 0o644))
	signer, err := key.Generate(key.Ed25519)
	check(err)

	result, err := artifact.SignFile(context.Background(), manifest, signer, artifact.SignFileOptions{FilesDir: dir})
	check(err)
	fmt.Println(result.Files[0].Path, result.Files[0].Role)
	// Output: tides.parquet parquet_data
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func TestSignFileChecksAPack(t *testing.T) {
	dir := t.TempDir()
	manifest := filepath.Join(dir, "pack_manifest.json")
	data := filepath.Join(dir, "data")
	check(os.WriteFile(manifest, []byte(`{"manifest_version": "3.0.0"}`), 0o644))
	check(os.WriteFile(data, []byte("first"), 0o644))
	sign := func(path string, opts artifact.SignFileOptions, want ...string) {
		t.Helper()
		signer, err := key.Generate(key.Ed25519)
		check(err)
		result, err := artifact.SignFile(t.Context(), path, signer, opts)
		var got []string
		if err != nil {
			got = append(got, "error "+fault.From(err, 0, "").Code)
		}
		for _, w := range result.Warnings {
			got = append(got, w.Code)
		}
		if !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	sign(manifest, artifact.SignFileOptions{FilesDir: dir, ManifestOnly: true}, "error bad-option")
	sign(manifest, artifact.SignFileOptions{FilesDir: dir, SignOptions: artifact.SignOptions{KeyID: "old"}})
	drop := artifact.SignOptions{Drop: []string{"old", "absent"}}
	sign(manifest, artifact.SignFileOptions{SignOptions: drop}, "signature-dropped", "nothing-dropped")

	before, err := os.ReadFile(manifest)
	check(err)
	check(os.WriteFile(data, []byte("second"), 0o644))
	sign(manifest, artifact.SignFileOptions{}, "error hash-mismatch")
	if after, _ := os.ReadFile(manifest); !slices.Equal(before, after) {
		t.Error("the manifest of a damaged pack was changed")
	}
	sign(manifest, artifact.SignFileOptions{ManifestOnly: true})

	apart := filepath.Join(t.TempDir(), "copy.json")
	check(os.WriteFile(apart, before, 0o644))
	sign(apart, artifact.SignFileOptions{}, "files-unchecked")
}

func TestUnlistedAndRememberedRevocations(t *testing.T) {
	root, err := key.Generate(key.Ed25519)
	check(err)
	anchors := []trust.Anchor{{ID: "root", Public: root.Public(), Purposes: []string{trust.SignsRevocations}}}
	for _, kid := range []string{"listed", "unlisted"} {
		holder, err := key.Generate(key.Ed25519)
		check(err)
		stolen := trust.Revocation{Reason: trust.Compromised, RevokedAt: time.Now()}
		anchors = append(anchors, trust.Anchor{ID: kid, Public: holder.Public(), Revocation: stolen})
	}
	store, err := trust.NewStore(anchors...)
	check(err)
	opts := artifact.RevocationOptions{MemoryDir: t.TempDir()}
	list, err := artifact.SignRevocations(t.Context(), nil, store, root, opts, anchors[1])
	check(err)

	unlisted, err := artifact.UnlistedRevocations(store, list)
	if err != nil || len(unlisted) != 1 || unlisted[0].ID != "unlisted" {
		t.Errorf("got %v, %v", unlisted, err)
	}
	if artifact.HasRememberedList(opts.MemoryDir, store) {
		t.Error("a list is remembered before it was applied")
	}
	_, _, err = artifact.ApplyRevocations(store, list, opts)
	check(err)
	if !artifact.HasRememberedList(opts.MemoryDir, store) {
		t.Error("the list that was applied is not remembered")
	}
}
