package artifact_test

import (
	"bytes"
	"context"
	"fmt"
	"log"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

func Example() {
	signer, err := key.Generate(key.Ed25519)
	if err != nil {
		log.Fatal(err)
	}
	exchange := []byte(`{"artifact_type": "exchange", "exchange": {"depth_m": 12}}`)
	signed, _, err := artifact.Sign(context.Background(), exchange, signer, artifact.SignOptions{KeyID: "release"})
	if err != nil {
		log.Fatal(err)
	}

	store, err := trust.NewStore(trust.Anchor{ID: "release", Public: signer.Public(), Purposes: []string{"publisher"}})
	if err != nil {
		log.Fatal(err)
	}
	opts := artifact.VerifyOptions{Policy: &artifact.Policy{Purposes: []string{"publisher"}}}
	fmt.Println(artifact.Verify(signed, store, opts).Status)

	edited := bytes.Replace(signed, []byte(`"depth_m": 12`), []byte(`"depth_m": 13`), 1)
	result := artifact.Verify(edited, store, opts)
	fmt.Println(result.Status, result.Errors[0].Code)
	// Output:
	// valid
	// invalid id-mismatch
}
