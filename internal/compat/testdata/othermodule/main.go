// This program is built in a module of its own, so it can use the public API only. It
// rotates a catalog's key, and verifies a release with the pin from before.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/keyturn/keyturn"
	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/key"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func main() {
	ctx := context.Background()
	root := os.Args[1]
	oldKey := must(key.Generate(key.MLDSA65))
	newKey := must(key.Generate(key.MLDSA65))
	holder := &maintain.Holder{Root: root, Signers: []key.Signer{oldKey}}
	pin := must(holder.Init(ctx, maintain.InitOptions{FirstKey: maintain.Existing(oldKey)})).Record.Digest

	release := filepath.Join(root, "app.tgz")
	if err := os.WriteFile(release, []byte("release"), 0o644); err != nil {
		log.Fatal(err)
	}
	targets, _, err := must(catalog.Open(root, catalog.Options{})).Targets(release)
	if err != nil {
		log.Fatal(err)
	}
	must(holder.Sign(ctx, targets, catalog.SignOptions{}))
	must(holder.Rotate(ctx, oldKey.Public().ID(), maintain.RotateOptions{NewKey: maintain.Existing(newKey)}))

	result := must(keyturn.VerifyFS(os.DirFS(root), "app.tgz", keyturn.Options{Pin: pin.String()}))
	fmt.Println("signed by the new key:", result.Signers[0] == newKey.Public().ID())
}
