package identity_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/key"
)

func Example() {
	subject, err := identity.ParseSubject(identity.User, "alice@example.com")
	check(err)
	old, err := key.Generate(key.Ed25519)
	check(err)
	next, err := key.Generate(key.Ed25519)
	check(err)

	// Alice moves to a new key.
	now := time.Now()
	rotation := identity.Rotation{Subject: subject, Seq: 1, Time: now, Expires: now.AddDate(1, 0, 0)}
	txt, err := identity.SignRotation(context.Background(), rotation, old, next, now)
	check(err)
	fmt.Println("publish at", subject.RotationName(false))

	// Bob pinned the old key, and follows.
	result, err := identity.Walk(subject, old.Public(), []string{txt, "v=spf1 -all"}, identity.WalkOptions{Now: now})
	check(err)
	check(result.Err())
	fmt.Println(result.Outcome, result.Key.Equal(next.Public()), "skipped:", result.Skipped)

	// With his memory, withholding the record does not step him back.
	result, err = identity.Walk(subject, old.Public(), nil, identity.WalkOptions{Now: now, Memory: result.Memory})
	check(err)
	fmt.Println(result.Outcome, result.Key.Equal(next.Public()), result.Warnings[0].Code)

	// Output:
	// publish at rotate.dmp.example.com
	// rotated true skipped: 1
	// rotated true hop-missing
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
