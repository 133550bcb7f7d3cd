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

func Example() {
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

	signer, err := key.Generate(key.MLDSA65) // or a key from package keystore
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
	targets, _, err := c.Targets(file)
	if err != nil {
		log.Fatal(err)
	}
	target := targets[0]

	fmt.Println(c.Verify(target, catalog.VerifyOptions{}).Errors[0].Code)

	signed := c.Sign(ctx, target, []key.Signer{signer}, catalog.SignOptions{})
	if err := signed.Err(); err != nil {
		log.Fatal(err)
	}
	verified := c.Verify(target, catalog.VerifyOptions{})
	if err := verified.Err(); err != nil {
		log.Fatal(err)
	}
	fmt.Println(verified.ID, "is valid")
	// Output:
	// unsigned
	// app.tar.gz is valid
}
