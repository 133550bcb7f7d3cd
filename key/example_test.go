package key_test

import (
	"context"
	"fmt"
	"log"

	"github.com/keyturn/keyturn/key"
)

func Example() {
	private, err := key.Generate(key.MLDSA65)
	if err != nil {
		log.Fatal(err)
	}
	sig, err := private.Sign(context.Background(), []byte("release 1.0"))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(private.Public().Verify([]byte("release 1.0"), sig))
	fmt.Println(private.Public().Verify([]byte("release 1.1"), sig))
	// Output:
	// true
	// false
}
