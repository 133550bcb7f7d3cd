package keychain_test

import (
	"fmt"

	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/keystore/keychain"
)

func Example() {
	backend := keychain.New()
	store := keystore.Open("home", keystore.Options{Backends: map[string]keystore.Backend{"keychain": backend}})
	_ = store // store.Attach(ctx, "release", location) would adopt this key:

	const location = "keychain:release"
	fmt.Printf("%+v\n", backend.Custody(location))
	fmt.Println("its successor would go to", backend.Place(location))
	// Output:
	// {Conforming:true InMemory:true}
	// its successor would go to keychain
}
