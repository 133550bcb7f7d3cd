package owner_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/owner"
	"github.com/keyturn/keyturn/key"
)

func ExampleIdentity_Init() {
	ctx := context.Background()
	home, err := os.MkdirTemp("", "home")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(home)

	subject, err := identity.ParseSubject(identity.User, "alice@example.com")
	if err != nil {
		log.Fatal(err)
	}
	id, err := owner.Store{Home: home}.Open(ctx, subject)
	if err != nil {
		log.Fatal(err)
	}
	defer id.Close()

	// Any Ed25519 signer will do, such as one from package keystore.
	signer, err := key.Generate(key.Ed25519)
	if err != nil {
		log.Fatal(err)
	}
	// With id.Publisher set to a *dns.Updater, this would also send the record.
	result, err := id.Init(ctx, owner.InitOptions{Keys: identity.Keys{Signer: signer}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(result.Records[0].Name)
	// Output: dmp.example.com
}

func ExampleIdentity_Rotate() {
	ctx := context.Background()
	id, first, cleanUp := exampleIdentity(ctx)
	defer cleanUp()

	next, err := key.Generate(key.Ed25519)
	if err != nil {
		log.Fatal(err)
	}
	result, err := id.Rotate(ctx, owner.RotateOptions{Old: first, New: identity.Keys{Signer: next}})
	if err != nil {
		log.Fatal(err)
	}

	// A reader who pinned the first key is led to the next.
	hop := result.Records[0].Value
	walk, err := identity.Walk(id.Subject(), first.Public(), []string{hop}, identity.WalkOptions{Now: time.Now()})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(walk.Outcome, walk.Key.Equal(next.Public()))
	// Output: rotated true
}

func ExampleIdentity_Revoke() {
	ctx := context.Background()
	id, first, cleanUp := exampleIdentity(ctx)
	defer cleanUp()

	// Sign the revocation while the key is at hand, and keep the text offline.
	revocation, err := id.SignRevocation(ctx, first, owner.RevocationOptions{Reason: identity.LostKey})
	if err != nil {
		log.Fatal(err)
	}

	// Publishing it needs no key.
	result, err := id.Revoke(ctx, revocation)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(result.Revoked, result.Records[0].Name)
	// Output: true rotate.dmp.example.com
}

func ExampleIdentity_Renew() {
	ctx := context.Background()
	id, first, cleanUp := exampleIdentity(ctx)
	defer cleanUp()

	next, err := key.Generate(key.Ed25519)
	if err != nil {
		log.Fatal(err)
	}
	rotated, err := id.Rotate(ctx, owner.RotateOptions{
		Old:     first,
		New:     identity.Keys{Signer: next},
		Expires: time.Now().AddDate(0, 0, 7),
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(rotated.Warnings[0].Code)

	renewed, err := id.Renew(ctx, owner.RenewOptions{Signers: []key.Signer{first, next}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(renewed.Renewed, "renewed,", len(renewed.Warnings), "warnings")
	// Output:
	// hop-expiring
	// 1 renewed, 0 warnings
}

func ExampleIdentity_Republish() {
	ctx := context.Background()
	id, _, cleanUp := exampleIdentity(ctx)
	defer cleanUp()

	id.Settings.TTL = 300
	result, err := id.Republish(ctx)
	if err != nil {
		log.Fatal(err)
	}
	for _, record := range result.Records {
		fmt.Println(record.Name, record.TTL)
	}
	// Output: dmp.example.com 5m0s
}

// exampleIdentity does what the example of Init does.
func exampleIdentity(ctx context.Context) (id *owner.Identity, first key.Signer, cleanUp func()) {
	home := must(os.MkdirTemp("", "home"))
	id = must(owner.Store{Home: home}.Open(ctx, must(identity.ParseSubject(identity.User, "alice@example.com"))))
	first = newKey()
	must(id.Init(ctx, owner.InitOptions{Keys: identity.Keys{Signer: first}}))
	return id, first, func() {
		id.Close()
		os.RemoveAll(home)
	}
}
