package follow_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/follow"
	"github.com/keyturn/keyturn/key"
)

// A revocation that was seen once still counts when it is withheld.
func ExampleStore_Walk() {
	home, err := os.MkdirTemp("", "home")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(home)

	subject, err := identity.ParseSubject(identity.User, "alice@example.com")
	if err != nil {
		log.Fatal(err)
	}
	stolen, err := key.Generate(key.Ed25519)
	if err != nil {
		log.Fatal(err)
	}
	revocation := identity.Revocation{Subject: subject, Reason: identity.Compromise, Time: time.Now()}
	txt, err := identity.SignRevocation(context.Background(), revocation, stolen)
	if err != nil {
		log.Fatal(err)
	}

	store := follow.Store{Home: home}
	for _, txts := range [][]string{nil, {txt}, nil} {
		result, err := store.Walk(subject, stolen.Public(), txts, identity.WalkOptions{Now: time.Now()})
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(result.Outcome)
	}
	// Output:
	// current
	// revoked
	// revoked
}
