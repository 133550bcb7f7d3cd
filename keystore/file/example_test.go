package file_test

import (
	"context"
	"fmt"
	"os"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore/file"
)

func Example() {
	path, err := os.MkdirTemp("", "keys")
	if err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(path) }()

	dir := file.Dir{
		Path:       path,
		Passphrase: func(context.Context, string, bool) ([]byte, error) { return []byte("ask the user"), nil },
		WorkFactor: 10, // keeps the example quick; leave it out for real keys
	}
	k, err := key.Generate(key.Ed25519)
	if err != nil {
		panic(err)
	}
	name, err := dir.Store(context.Background(), "release", k)
	fmt.Println(name == k.Public().ID()+".age", err)
	// Output: true <nil>
}
