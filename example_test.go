package keyturn_test

import (
	"bytes"
	"embed"
	"errors"
	"fmt"
	"io"
	"log"

	"github.com/keyturn/keyturn"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// publisherPin is what "keyturn init" printed for the publisher.
const publisherPin = "sha256:ae731dba087471ebdd7bdf339de24597e99985082843cb267a83269518d2c487"

//go:embed testdata/release
var release embed.FS

// download stands for fetching a file from the publisher.
func download(name string) []byte {
	data, err := release.ReadFile("testdata/release/" + name)
	if err != nil {
		log.Fatal(err)
	}
	return data
}

// A program that updates itself verifies each download, and remembers how far the
// publisher's key history has come.
func ExampleVerify() {
	var seen trust.Checkpoint // load it from where the program keeps its state

	const name = "app-1.0.txt"
	result, err := keyturn.Verify(name, download(name), download(name+".ktsig"), keyturn.Options{
		Pin:     publisherPin,
		History: download("ATOMS.history.jsonl"),
		Seen:    seen,
	})
	seen = result.Seen // store it, whether or not the file is valid
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(name, "is valid as of record", seen.Version)
	// Output: app-1.0.txt is valid as of record 1
}

// An error has a stable code to branch on.
func ExampleVerify_invalid() {
	const name = "app-1.0.txt"
	_, err := keyturn.Verify(name, []byte("something else"), download(name+".ktsig"), keyturn.Options{
		Pin:     publisherPin,
		History: download("ATOMS.history.jsonl"),
	})
	if failure, ok := errors.AsType[*fault.Error](err); ok {
		fmt.Println(failure.Code)
	}
	// Output: hash-mismatch
}

// A large download is saved and verified in one pass.
func ExampleVerifyReader() {
	const name = "app-1.0.txt"
	body := bytes.NewReader(download(name)) // such as the body of an HTTP response
	var saved bytes.Buffer                  // such as a temporary file

	_, err := keyturn.VerifyReader(name, io.TeeReader(body, &saved), download(name+".ktsig"), keyturn.Options{
		Pin:     publisherPin,
		History: download("ATOMS.history.jsonl"),
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Print(saved.String())
	// Output: release 1.0
}

// The signature file and the history are found beside the file.
func ExampleVerifyFS() {
	result, err := keyturn.VerifyFS(release, "testdata/release/app-1.0.txt", keyturn.Options{Pin: publisherPin})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("signatures that count:", len(result.Signers))
	// Output: signatures that count: 1
}
