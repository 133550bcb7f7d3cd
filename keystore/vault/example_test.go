package vault_test

import (
	"fmt"

	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/keystore/vault"
)

func Example() {
	backend := vault.NewTransit()
	store := keystore.Open("home", keystore.Options{Backends: map[string]keystore.Backend{"vault-transit": backend}})
	_ = store // store.Attach(ctx, "release", location) would adopt this key:

	const location = "vault-transit:transit/release?version=2"
	fmt.Printf("%+v\n", backend.Custody(location))
	fmt.Println("its successor would go to", backend.Place(location))
	// Output:
	// {Conforming:true InMemory:false}
	// its successor would go to vault-transit:transit/
}
