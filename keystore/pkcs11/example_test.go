package pkcs11_test

import (
	"fmt"

	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/keystore/pkcs11"
)

func Example() {
	backend := pkcs11.New(nil)
	defer backend.Close() // logs out, and closes the sessions
	store := keystore.Open("home", keystore.Options{Backends: map[string]keystore.Backend{"pkcs11": backend}})
	_ = store // store.Attach(ctx, "release", location) would adopt this key:

	const location = "pkcs11:token=ci;object=release;type=private"
	fmt.Printf("%+v\n", backend.Custody(location))
	fmt.Println("its successor would go to", backend.Place(location))
	// Output:
	// {Conforming:true InMemory:false}
	// its successor would go to pkcs11:token=ci
}
