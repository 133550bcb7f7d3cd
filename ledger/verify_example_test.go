package ledger_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
)

func ExampleVerify() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "ledger")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	store := ledger.OpenFile(filepath.Join(dir, "audit.jsonl"))
	defer store.Close()

	signer, err := key.Generate(key.Ed25519)
	if err != nil {
		log.Fatal(err)
	}
	writer, err := ledger.NewWriter(store, signer, ledger.WriterOptions{})
	if err != nil {
		log.Fatal(err)
	}
	if _, err := writer.Append(ctx, ledger.Event{Type: "record.read", Actor: "svc/records", Payload: []byte(`{"id":7}`)}); err != nil {
		log.Fatal(err)
	}

	result, err := ledger.Verify(ctx, store, []ledger.Key{{Public: signer.Public()}}, ledger.VerifyOptions{})
	fmt.Println(result.OK, result.Entries, err)
	// Output: true 1 <nil>
}
