package postgres_test

import (
	"context"
	"fmt"
	"log"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/postgres"
)

func ExampleWithChain() {
	url := postgres.WithChain("postgres://audit:hunter2@db.example/logs?sslmode=verify-full", "node 1")
	fmt.Println(postgres.Redact(url))
	// Output: postgres://audit:xxxxx@db.example/logs?sslmode=verify-full&chain=node%201
}

func ExampleIsKeywordString() {
	address := "host=db.example dbname=logs password='hunter 2' chain=node-1"
	fmt.Println(postgres.IsKeywordString(address), postgres.Redact(address))
	// Output: true postgres:///?host=db.example&dbname=logs&password=xxxxx&chain=node-1
}

func ExampleOpen() {
	ctx := context.Background()
	store, err := postgres.Open(ctx, "postgres://audit@db.example/logs?chain=node-1")
	if err != nil {
		log.Fatal(err)
	}
	defer store.Close()

	signer, err := key.Generate(key.Ed25519)
	if err != nil {
		log.Fatal(err)
	}
	w, err := ledger.NewWriter(store, signer, ledger.WriterOptions{})
	if err != nil {
		log.Fatal(err)
	}
	receipts, err := w.Append(ctx, ledger.Event{Type: "deploy.started", Actor: "ci", Payload: []byte(`{"build":41}`)})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("committed as entry", receipts[0].Sequence)
}
