package aws_test

import (
	"fmt"

	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/keystore/aws"
)

func Example() {
	backend := aws.NewKMS()
	store := keystore.Open("home", keystore.Options{Backends: map[string]keystore.Backend{"aws-kms": backend}})
	_ = store // store.Attach(ctx, "release", location) would adopt this key:

	const location = "aws-kms:arn:aws:kms:eu-west-1:111122223333:key/1234"
	fmt.Printf("%+v\n", backend.Custody(location))
	fmt.Println("its successor would go to", backend.Place(location))
	// Output:
	// {Conforming:true InMemory:false}
	// its successor would go to aws-kms:?region=eu-west-1
}
