package maintain_test

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"os"
	"testing"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// One record registers a publisher's key, and one more revokes it for every verifier.
func ExampleHolder_AddService() {
	ctx := context.Background()
	holder, pin := startCatalog()
	defer os.RemoveAll(holder.Root)

	_, err := holder.AddService(ctx, maintain.ServiceOptions{
		Key:  maintain.Existing(newKey()),
		ID:   "publisher-1",
		Uses: []trust.Use{trust.ArtifactUse},
	})
	if err != nil {
		log.Fatal(err)
	}
	if _, err := holder.Revoke(ctx, "publisher-1", maintain.RevokeOptions{Reason: trust.Compromised}); err != nil {
		log.Fatal(err)
	}

	c, err := catalog.Open(holder.Root, catalog.Options{Pin: &pin})
	if err != nil {
		log.Fatal(err)
	}
	for _, k := range c.History().ServiceKeys() {
		fmt.Println(k.ID, k.Uses, k.Reason)
	}
	// Output: publisher-1 [artifact] compromised
}

func serviceSigner(b byte) key.Signer {
	return must(key.NewPrivateKey(key.Ed25519, bytes.Repeat([]byte{b}, 32)))
}

func serviceFor(k key.Signer, uses ...trust.Use) maintain.ServiceOptions {
	return maintain.ServiceOptions{Key: maintain.Existing(k), Uses: uses}
}

func TestOnlyTheSameServiceChangeIsResumed(t *testing.T) {
	tm := newTeam(t)
	asked := serviceFor(serviceSigner(1), trust.ArtifactUse)
	proposed := must(tm.holder().AddService(t.Context(), asked))
	resumed := must(tm.holder().AddService(t.Context(), asked))
	if !resumed.Pending() || resumed.Record.Digest != proposed.Record.Digest {
		t.Fatalf("got %+v, want the pending record", resumed.Record)
	}

	withTenant := asked
	withTenant.Tenant = "acme"
	otherKey := serviceFor(serviceSigner(2), trust.ArtifactUse)
	otherUse := serviceFor(serviceSigner(1), trust.RequestUse)
	for _, other := range []maintain.ServiceOptions{withTenant, otherKey, otherUse} {
		_, err := tm.holder().AddService(t.Context(), other)
		tm.wantCode(err, "change-pending")
	}
}

func TestServiceChangeCutOffAfterItsRecord(t *testing.T) {
	tm := newTeam(t)
	old := serviceSigner(1)
	leavePendingFile := func() {
		lines := bytes.Split(bytes.TrimSpace([]byte(tm.read(maintain.HistoryFile))), []byte("\n"))
		tm.write(maintain.PendingFile, string(lines[len(lines)-1]))
	}
	holder := tm.holder(first, old)

	must(holder.AddService(t.Context(), serviceFor(old, trust.RequestUse)))
	leavePendingFile()
	if added := must(holder.AddService(t.Context(), serviceFor(old, trust.RequestUse))); added.Recovered != 2 {
		t.Fatalf("got %+v, want record 2 recovered", added.Outcome)
	}

	opts := maintain.RotateOptions{NewKey: maintain.Existing(serviceSigner(2))}
	must(holder.Rotate(t.Context(), id(old), opts))
	leavePendingFile()
	rotation := must(holder.Rotate(t.Context(), id(old), opts))
	if rotation.Recovered != 3 || rotation.New.ID != id(serviceSigner(2)) || tm.open().History().Head().Version != 3 {
		t.Fatalf("got %+v, want record 3 recovered and no other", rotation)
	}
}

func TestExportPutsTheGenesisKeyFirst(t *testing.T) {
	tm := newTeam(t)
	publisher, genesis := serviceSigner(1), serviceSigner(2)
	for _, opts := range []maintain.ServiceOptions{
		serviceFor(publisher, trust.ArtifactUse),
		serviceFor(genesis, trust.LedgerUse("audit")),
		serviceFor(publisher, trust.LedgerUse("audit")),
		serviceFor(serviceSigner(3), trust.LedgerUse("billing")),
	} {
		must(tm.holder(first).AddService(t.Context(), opts))
	}
	anchors := must(maintain.ExportStore(tm.open().History(), "audit")).Store.Anchors()
	if len(anchors) != 2 || anchors[0].ID != id(genesis) || anchors[1].ID != id(publisher) {
		t.Fatalf("got %+v, want the genesis key and then the publisher's", anchors)
	}
}
