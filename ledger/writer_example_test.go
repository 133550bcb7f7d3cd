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

// A service writes its audit log and changes keys. An auditor who has pinned only
// the first key verifies all of it.
func Example() {
	check := func(err error) {
		if err != nil {
			log.Panic(err)
		}
	}
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "ledger")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	first, err := key.Generate(key.Ed25519)
	check(err)
	second, err := key.Generate(key.Ed25519)
	check(err)

	store := ledger.OpenFile(filepath.Join(dir, "audit.jsonl"))
	w, err := ledger.NewWriter(store, first, ledger.WriterOptions{})
	check(err)
	_, err = w.Append(ctx, ledger.Event{Type: "order.paid", Actor: "svc/orders", Payload: []byte(`{"order": 42}`)})
	check(err)
	_, err = w.Rotate(ctx, second, ledger.RotateOptions{})
	check(err)
	_, err = w.Append(ctx, ledger.Event{Type: "order.shipped", Actor: "svc/orders", Payload: []byte(`{"order": 42}`)})
	check(err)

	result, err := ledger.Verify(ctx, store, []ledger.Key{{Public: first.Public()}}, ledger.VerifyOptions{})
	check(err)
	for _, reign := range result.Reigns {
		fmt.Printf("%s key: entries %d to %d\n", reign.Began, reign.From, reign.To)
	}
	// Output:
	// genesis key: entries 1 to 2
	// planned key: entries 3 to 4
}
