package keyturn_test

import (
	"bytes"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/keyturn/keyturn"
	"github.com/keyturn/keyturn/fault"
)

// One signed checksum list vouches for each file of a release, at its own path only.
func ExampleVerifyListed() {
	download := func(name string) []byte { // stands for fetching a file from the publisher
		data, err := os.ReadFile("testdata/listed/" + name)
		if err != nil {
			log.Fatal(err)
		}
		return data
	}
	list := keyturn.Checksums{
		Name:       "app-2.0.sums",
		Content:    download("app-2.0.sums"),
		Signatures: download("app-2.0.sums.ktsig"),
	}
	opts := keyturn.Options{
		Pin:     "sha256:e05152e8279fe063c1503d4f36fd499bb234a910846be0795d29b29bf0602f78",
		History: download("ATOMS.history.jsonl"),
	}
	app := download("linux/app")

	_, err := keyturn.VerifyListed("linux/app", bytes.NewReader(app), list, opts)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("as linux/app: valid")

	_, err = keyturn.VerifyListed("darwin/app", bytes.NewReader(app), list, opts)
	if failure, ok := errors.AsType[*fault.Error](err); ok {
		fmt.Println("as darwin/app:", failure.Code)
	}
	// Output:
	// as linux/app: valid
	// as darwin/app: hash-mismatch
}
