package aevum_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/aevum"
)

// A service hands its audit log to an auditor.
func ExampleWritePack() {
	check := func(err error) {
		if err != nil {
			log.Panic(err)
		}
	}
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "aevum")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	signer, err := key.Generate(key.Ed25519)
	check(err)
	store := ledger.OpenFile(filepath.Join(dir, "audit.jsonl"))
	w, err := ledger.NewWriter(store, signer, ledger.WriterOptions{})
	check(err)
	_, err = w.Append(ctx, ledger.Event{Type: "order.paid", Actor: "svc/orders"})
	check(err)

	pack := filepath.Join(dir, "evidence")
	result, err := aevum.WritePack(ctx, pack, store, aevum.PackOptions{Keys: []ledger.Key{{Public: signer.Public()}}})
	check(err)

	fmt.Println("entries:", result.Entries)
	files, err := os.ReadDir(pack)
	check(err)
	for _, file := range files {
		fmt.Println(file.Name())
	}
	// Output:
	// entries: 1
	// VERIFY.txt
	// chain.json
	// ed25519-pub.hex
	// manifest.json
	// trust.jwks
}
