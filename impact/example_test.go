package impact_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/impact"
	"github.com/keyturn/keyturn/key"
)

func ExampleAssess() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "releases")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)

	// A key signs an artifact, and later leaks.
	signer, err := key.Generate(key.Ed25519)
	if err != nil {
		log.Fatal(err)
	}
	signed, _, err := artifact.Sign(ctx, []byte(`{"artifact_type": "exchange"}`), signer, artifact.SignOptions{})
	if err != nil {
		log.Fatal(err)
	}
	if err := os.WriteFile(filepath.Join(dir, "tides.json"), signed, 0o644); err != nil {
		log.Fatal(err)
	}

	report, err := impact.Assess(ctx, impact.Query{Key: signer.Public(), Paths: []string{dir}})
	if err != nil {
		log.Fatal(err)
	}
	for _, item := range report.Affected {
		fmt.Println(item.Kind, filepath.Base(item.Path), "stays valid:", item.StillValid)
	}
	fmt.Println("not examined:", len(report.Unreadable))
	// Output:
	// artifact tides.json stays valid: false
	// not examined: 0
}
