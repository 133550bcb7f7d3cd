package owner_test

import (
	"slices"
	"testing"
	"time"

	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/dns"
	"github.com/keyturn/keyturn/identity/owner"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/testing/testdns"
	"github.com/keyturn/keyturn/key"
)

// A testZone is a BIND in which a test plays another publisher of alice's records.
type testZone struct {
	t       *testing.T
	updater *dns.Updater
	seq     uint64
}

func newTestZone(t *testing.T) *testZone {
	server := testdns.New(t)
	tsigKey := must(dns.ParseKeyFile(must(fsx.ReadFile(server.KeyFile, 4096))))
	return &testZone{t: t, updater: &dns.Updater{Server: server.Addr, Key: tsigKey}}
}

func (z *testZone) add(name, value string) {
	z.t.Helper()
	if err := z.updater.Publish(z.t.Context(), []dns.Record{{Name: name, Value: value}}); err != nil {
		z.t.Fatal(err)
	}
}

func (z *testZone) addHop(old, next key.Signer) {
	z.t.Helper()
	z.seq++
	now := time.Now()
	hop := identity.Rotation{Subject: alice, Seq: z.seq, Time: now, Expires: now.AddDate(1, 0, 0)}
	z.add(alice.RotationName(false), must(identity.SignRotation(z.t.Context(), hop, old, next, now)))
}

// addRecord publishes an identity record that is an hour old, and returns it.
func (z *testZone) addRecord(signer key.Signer) string {
	z.t.Helper()
	record := identity.Record{
		Username: alice.User(),
		X25519:   must(identity.FromSigner(signer)).X25519,
		Time:     time.Now().Add(-time.Hour),
	}
	txt := must(identity.SignRecord(z.t.Context(), record, signer))
	z.add(alice.IdentityName(false), txt)
	return txt
}

func (z *testZone) identityRecords() []string {
	return must(dns.Resolver{Server: z.updater.Server}.TXT(z.t.Context(), alice.IdentityName(false)))
}

func TestCatchUpTakesOnlyTheHopsToTheHeldKey(t *testing.T) {
	t.Parallel()
	zone := newTestZone(t)
	first, second, held, thiefs, beyond := newKey(), newKey(), newKey(), newKey(), newKey()
	store, id := started(t, first)
	id.Publisher = zone.updater
	zone.addHop(first, thiefs)

	_, err := id.CatchUp(t.Context(), owner.CatchUpOptions{To: held})
	wantCode(t, err, "no-succession")
	if !id.Key().Equal(first.Public()) {
		t.Fatal("the key changed with no hop to it")
	}

	zone.addHop(first, second)
	zone.addHop(second, held)
	zone.addHop(held, beyond)
	result := must(id.CatchUp(t.Context(), owner.CatchUpOptions{To: held}))
	wantWarnings(t, result.Warnings, "fork")
	id.Close()

	saved := open(t, store)
	if result.Hops != 2 || !saved.Key().Equal(held.Public()) || !saved.Previous().Equal(second.Public()) {
		t.Errorf("%d hops led to %s", result.Hops, identity.FormatKey(saved.Key()))
	}
	if saved.Knows(thiefs.Public()) || saved.Knows(beyond.Public()) {
		t.Error("a hop to another key was taken")
	}
	_, err = saved.CatchUp(t.Context(), owner.CatchUpOptions{To: first})
	wantCode(t, err, "key-reused")
}

func TestAKeyGetsNoSecondIdentityRecord(t *testing.T) {
	t.Parallel()
	zone := newTestZone(t)
	signer := newKey()
	want := []string{zone.addRecord(signer)}
	opts := owner.InitOptions{Keys: identity.Keys{Signer: signer}}

	fresh := open(t, owner.Store{Home: t.TempDir()})
	fresh.Publisher = zone.updater
	must(fresh.Init(t.Context(), opts))

	// This one signed its record when it could not read the zone.
	_, offline := started(t, signer)
	offline.Publisher = zone.updater
	result := must(offline.Republish(t.Context()))
	if got := zone.identityRecords(); !slices.Equal(got, want) || !slices.Equal(values(result.Records), want) {
		t.Errorf("the zone has %q and the result %q, want %q", got, values(result.Records), want)
	}

	opts.AdvertiseV2 = true
	wantWarnings(t, must(fresh.Init(t.Context(), opts)).Warnings, "second-record")
}
