package keystore_test

import (
	"context"
	"fmt"
	"os"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
)

func Example() {
	home, err := os.MkdirTemp("", "home")
	if err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(home) }()

	ctx := context.Background()
	store := keystore.Open(home, keystore.Options{
		Passphrase:       func(context.Context, string, bool) ([]byte, error) { return []byte("ask the user"), nil },
		ScryptWorkFactor: 10, // keeps the example quick; leave it out for real keys
	})
	entry, err := store.New(ctx, "release", key.MLDSA65, "")
	if err != nil {
		panic(err)
	}
	signer, err := store.Signer(ctx, entry)
	if err != nil {
		panic(err)
	}
	fmt.Println(entry.Name, entry.Backend, signer.Public().Algorithm())
	// Output: release file ML-DSA-65
}

func ExampleEntry_Precedes() {
	const audit = "https://vault.example.com:8200/v1/transit/keys/audit"
	first := keystore.Entry{LedgerKeyID: audit + ":1"}
	second := keystore.Entry{LedgerKeyID: audit + ":2"}

	// Retiring the second version would stop the first too, but not the other way round.
	fmt.Println(first.Precedes(second), second.Precedes(first))
	// Output: true false
}
