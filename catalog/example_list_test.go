package catalog_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/key"
)

// One signature covers a whole release. A valid list says nothing of its files yet: each must
// be verified against it.
func ExampleCatalog_SignList() {
	ctx := context.Background()
	root, err := os.MkdirTemp("", "catalog")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(root)
	file := filepath.Join(root, "app.tar.gz")
	if err := os.WriteFile(file, []byte("release 1.0"), 0o644); err != nil {
		log.Fatal(err)
	}
	signer, err := key.Generate(key.MLDSA65)
	if err != nil {
		log.Fatal(err)
	}
	pin, err := catalog.Init(ctx, root, signer)
	if err != nil {
		log.Fatal(err)
	}
	c, err := catalog.Open(root, catalog.Options{Pin: &pin})
	if err != nil {
		log.Fatal(err)
	}

	toSign := catalog.ListToSign{Path: filepath.Join(root, "app-1.0.sums"), Files: []string{file}}
	signed := c.SignList(ctx, toSign, []key.Signer{signer}, catalog.SignOptions{})
	if err := signed.Err(); err != nil {
		log.Fatal(err)
	}

	list, verdict := c.VerifyList(toSign.Path, catalog.ListOptions{})
	if err := verdict.Err(); err != nil {
		log.Fatal(err)
	}
	for _, target := range list.Files() {
		verified := list.Verify(target)
		if err := verified.Err(); err != nil {
			log.Fatal(err)
		}
		fmt.Println(verified.ID, "is valid")
	}
	// Output: app.tar.gz is valid
}
