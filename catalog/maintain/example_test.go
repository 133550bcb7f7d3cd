package maintain_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// newKey stands in for a keystore, which would keep the key.
func newKey() key.Signer {
	k, err := key.Generate(key.MLDSA65)
	if err != nil {
		log.Fatal(err)
	}
	return k
}

// startCatalog returns the holder of a new catalog's one key, and the pin.
func startCatalog() (*maintain.Holder, trust.Digest) {
	root, err := os.MkdirTemp("", "catalog")
	if err != nil {
		log.Fatal(err)
	}
	first := newKey()
	holder := &maintain.Holder{Root: root, Signers: []key.Signer{first}}
	outcome, err := holder.Init(context.Background(), maintain.InitOptions{Name: "acme", FirstKey: maintain.Existing(first)})
	if err != nil {
		log.Fatal(err)
	}
	return holder, outcome.Record.Digest
}

// signRelease writes and signs a file in the holder's catalog.
func signRelease(holder *maintain.Holder, name string) catalog.Target {
	path := filepath.Join(holder.Root, name)
	if err := os.WriteFile(path, []byte("the content of "+name), 0o644); err != nil {
		log.Fatal(err)
	}
	c, err := catalog.Open(holder.Root, catalog.Options{})
	if err != nil {
		log.Fatal(err)
	}
	targets, _, err := c.Targets(path)
	if err != nil {
		log.Fatal(err)
	}
	items, err := holder.Sign(context.Background(), targets, catalog.SignOptions{})
	if err != nil || !items[0].Result.Valid {
		log.Fatal(err, items)
	}
	return targets[0]
}

func ExampleHolder_Rotate() {
	holder, pin := startCatalog()
	defer os.RemoveAll(holder.Root)
	release := signRelease(holder, "app-1.0.tgz")

	old := holder.Signers[0].Public().ID()
	rotation, err := holder.Rotate(context.Background(), old, maintain.RotateOptions{NewKey: maintain.Existing(newKey())})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("re-signed:", rotation.Resigned[0].Result.Path)

	// A verifier goes on with the pin that it had.
	c, err := catalog.Open(holder.Root, catalog.Options{Pin: &pin})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("valid:", c.Verify(release, catalog.VerifyOptions{Strict: true}).Valid)
	// Output:
	// re-signed: app-1.0.tgz
	// valid: true
}

func ExampleHolder_Add() {
	holder, _ := startCatalog()
	defer os.RemoveAll(holder.Root)

	addition, err := holder.Add(context.Background(), maintain.AddOptions{Key: maintain.Existing(newKey()), Role: trust.Editor})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("record:", addition.Record.Version, "pending:", addition.Pending())
	// Output: record: 2 pending: false
}

// A newcomer proposes a key, and a maintainer approves exactly that change.
func ExampleHolder_Approve() {
	maintainer, _ := startCatalog()
	defer os.RemoveAll(maintainer.Root)
	ctx := context.Background()

	newcomer := &maintain.Holder{Root: maintainer.Root}
	proposal, err := newcomer.Add(ctx, maintain.AddOptions{Key: maintain.Existing(newKey()), Role: trust.Editor})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("needs", proposal.Record.Lacks)

	approval, err := maintainer.Approve(ctx, maintain.ApproveOptions{Expect: &proposal.Record.Digest})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("pending:", approval.Pending())
	// Output:
	// needs 1 more catalog-maintainer signature
	// pending: false
}

func ExampleHolder_Revoke() {
	holder, _ := startCatalog()
	defer os.RemoveAll(holder.Root)
	ctx := context.Background()
	signRelease(holder, "app-1.0.tgz")
	leaked := holder.Signers[0].Public().ID()

	spare := newKey()
	if _, err := holder.Add(ctx, maintain.AddOptions{Key: maintain.Existing(spare), Role: trust.Maintainer}); err != nil {
		log.Fatal(err)
	}
	holder.Signers = []key.Signer{spare}
	revocation, err := holder.Revoke(ctx, leaked, maintain.RevokeOptions{Reason: trust.Compromised})
	if err != nil {
		log.Fatal(err)
	}
	for _, stranded := range revocation.Stranded {
		fmt.Println(stranded.Result.Path, "needs", trust.Describe(stranded.Missing))
	}
	// Output: app-1.0.tgz needs 1 more catalog-maintainer signature
}

// A sealed release needs none of the keys that signed it.
func ExampleHolder_Seal() {
	holder, pin := startCatalog()
	defer os.RemoveAll(holder.Root)
	release := signRelease(holder, "app-1.0.tgz")

	sealing, err := holder.Seal(context.Background(), maintain.SealOptions{All: true})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("sealed:", sealing.Sealed[0].Name)

	c, err := catalog.Open(holder.Root, catalog.Options{Pin: &pin})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("in record:", c.Verify(release, catalog.VerifyOptions{}).Sealed)
	// Output:
	// sealed: app-1.0.tgz
	// in record: 2
}

func ExampleHolder_Withdraw() {
	holder, pin := startCatalog()
	defer os.RemoveAll(holder.Root)
	release := signRelease(holder, "app-1.0.tgz")

	opts := maintain.WithdrawOptions{Names: []string{release.Path}, Reason: "it corrupts databases"}
	if _, err := holder.Withdraw(context.Background(), opts); err != nil {
		log.Fatal(err)
	}

	c, err := catalog.Open(holder.Root, catalog.Options{Pin: &pin})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(c.Verify(release, catalog.VerifyOptions{}).Errors[0].Message)
	// Output: its publisher has withdrawn it, in record 2 of the key history: it corrupts databases
}

func ExampleHolder_Renew() {
	holder, _ := startCatalog()
	defer os.RemoveAll(holder.Root)

	expires := time.Date(2100, time.January, 1, 0, 0, 0, 0, time.UTC)
	outcome, err := holder.Renew(context.Background(), maintain.RenewOptions{Expires: &expires})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(outcome.Record.Changes[0].Kind)
	// Output: expiry-changed
}
