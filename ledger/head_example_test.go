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

// A ledger's owner signs a head, and shows one entry to someone who may not see the rest.
func ExampleVerifyAndSignHead() {
	check := func(err error) {
		if err != nil {
			log.Panic(err)
		}
	}
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "ledger")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	signer, err := key.Generate(key.Ed25519)
	check(err)
	store := ledger.OpenFile(filepath.Join(dir, "audit.jsonl"))
	w, err := ledger.NewWriter(store, signer, ledger.WriterOptions{})
	check(err)
	_, err = w.Append(ctx, ledger.Event{Type: "order.paid", Actor: "shop"}, ledger.Event{Type: "order.sent", Actor: "shop"})
	check(err)

	pins := []ledger.Key{{Public: signer.Public()}}
	head, _, err := ledger.VerifyAndSignHead(ctx, store, signer, ledger.HeadOptions{Keys: pins})
	check(err)
	proof, err := head.ProveInclusion(ctx, store, 2)
	check(err)

	// The other party needs only the pins, the head and the proof.
	_, err = head.Verify(pins)
	check(err)
	entry, err := proof.CheckInclusion(head)
	check(err)
	fmt.Println(entry.EventType)
	// Output: order.sent
}
