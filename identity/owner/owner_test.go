package owner_test

import (
	"context"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/dns"
	"github.com/keyturn/keyturn/identity/follow"
	"github.com/keyturn/keyturn/identity/owner"
	"github.com/keyturn/keyturn/internal/testing/testdns"
	"github.com/keyturn/keyturn/key"
)

func TestInitCanBeRepeatedButNotWithAnotherKey(t *testing.T) {
	first := newKey()
	_, id := started(t, first)
	before := must(id.Republish(t.Context()))
	again := must(id.Init(t.Context(), owner.InitOptions{Keys: identity.Keys{Signer: first}}))
	if !slices.Equal(again.Records, before.Records) {
		t.Errorf("the records changed to %v", again.Records)
	}
	if got := must(identity.ParseRecord(again.Records[0].Value)).X25519; got != must(identity.FromSigner(first)).X25519 {
		t.Errorf("the X25519 key is %x", got)
	}
	_, err := id.Init(t.Context(), owner.InitOptions{Keys: identity.Keys{Signer: newKey()}})
	wantCode(t, err, "identity-exists")
}

func TestARefusedRotationChangesNothing(t *testing.T) {
	a, b := newKey(), newKey()
	_, id := started(t, a)
	before := must(id.Rotate(t.Context(), rotation(a, b)))
	unwanted := func(context.Context) (identity.Keys, error) {
		t.Error("a key was made for a rotation that is refused")
		return identity.Keys{}, nil
	}
	for code, opts := range map[string]owner.RotateOptions{
		"not-current-key": {Old: a, MakeKeys: unwanted},
		"key-reused":      rotation(b, a),
		"wrong-algorithm": rotation(b, must(key.Generate(key.MLDSA65))),
		"bad-expiry":      {Old: b, New: identity.Keys{Signer: newKey()}, Expires: time.Now().AddDate(6, 0, 0)},
		"bad-reason":      {Old: b, New: identity.Keys{Signer: newKey()}, Reason: 9}, // after the hop is signed
	} {
		result, err := id.Rotate(t.Context(), opts)
		wantCode(t, err, code)
		if after := must(id.Republish(t.Context())); result.Saved || !slices.Equal(after.Records, before.Records) {
			t.Errorf("%s: the identity changed", code)
		}
	}
}

func TestAnUnsentRotationIsFinishedAndNotRepeated(t *testing.T) {
	a, b := newKey(), newKey()
	store, id := started(t, a)
	id.Publisher = &recorder{down: true}
	result, err := id.Rotate(t.Context(), rotation(a, b))
	wantCode(t, err, "update-failed")
	if !result.Saved || result.Published {
		t.Errorf("got %+v", result)
	}
	id.Close()

	id = open(t, store)
	zone := &recorder{}
	id.Publisher = zone
	_, err = id.Rotate(t.Context(), rotation(b, newKey()))
	wantCode(t, err, "rotation-unfinished")
	if !must(id.Republish(t.Context())).Published || id.Unfinished() || !walk(a, zone.records).Key.Equal(b.Public()) {
		t.Error("republishing did not finish the rotation")
	}
}

func TestFinishLater(t *testing.T) {
	a := newKey()
	store, id := started(t, a)
	id.FinishLater = true
	must(id.Rotate(t.Context(), rotation(a, newKey())))
	if !id.Unfinished() {
		t.Error("the rotation was finished unasked")
	}
	must(id.Finish())
	id.Close()
	if open(t, store).Unfinished() {
		t.Error("Finish saved nothing")
	}
}

func TestACompromiseRevokesFirst(t *testing.T) {
	a, b := newKey(), newKey()
	_, id := started(t, a)
	zone := &recorder{}
	id.Publisher = zone
	opts := rotation(a, b)
	opts.Reason = identity.Compromise
	must(id.Rotate(t.Context(), opts))
	if got := walk(a, zone.records[:1]).Outcome; got != identity.Revoked {
		t.Errorf("after the first record, the old pin is %s", got)
	}
	if got := walk(b, zone.records).Outcome; got != identity.Current {
		t.Errorf("the new pin is %s", got)
	}
}

func TestARevocationKeptOfflineNeedsNoKey(t *testing.T) {
	a := newKey()
	_, id := started(t, a)
	_, err := id.SignRevocation(t.Context(), newKey(), owner.RevocationOptions{})
	wantCode(t, err, "usage")
	revocation := must(id.SignRevocation(t.Context(), a, owner.RevocationOptions{Reason: identity.LostKey}))
	if id.Revoked(a.Public()) {
		t.Error("signing alone revoked the key")
	}

	_, elsewhere := started(t, newKey())
	result := must(elsewhere.Revoke(t.Context(), revocation))
	wantWarnings(t, result.Warnings, "unknown-key")
	if result.Revoked || walk(a, result.Records).Outcome != identity.Revoked {
		t.Errorf("got %+v", result)
	}

	must(id.Revoke(t.Context(), revocation))
	_, err = id.Rotate(t.Context(), rotation(a, newKey()))
	wantCode(t, err, "key-revoked")
	if must(id.Init(t.Context(), owner.InitOptions{Keys: identity.Keys{Signer: newKey()}})).Revoked {
		t.Error("the identity did not start afresh")
	}
}

func TestRenewNeedsBothKeysOfAHop(t *testing.T) {
	a, b, c := newKey(), newKey(), newKey()
	_, id := started(t, a)
	for _, opts := range []owner.RotateOptions{rotation(a, b), rotation(b, c)} {
		opts.Expires = time.Now().Add(time.Hour)
		must(id.Rotate(t.Context(), opts))
	}
	before := walk(a, must(id.Republish(t.Context())).Records).Path

	_, err := id.Renew(t.Context(), owner.RenewOptions{Signers: []key.Signer{a, c}})
	wantCode(t, err, "key-not-held")
	stranger := func(context.Context, *key.PublicKey) (key.Signer, error) { return newKey(), nil }
	_, err = id.Renew(t.Context(), owner.RenewOptions{FindSigner: stranger})
	wantCode(t, err, "wrong-key")

	result := must(id.Renew(t.Context(), owner.RenewOptions{Signers: []key.Signer{c, b}}))
	wantWarnings(t, result.Skipped, "key-not-held")
	wantWarnings(t, result.Warnings, "hop-expiring")
	after := walk(a, result.Records).Path
	if result.Renewed != 1 || after[1].Seq != before[1].Seq || !after[1].Expires.After(before[1].Expires) {
		t.Errorf("%d renewed: %v", result.Renewed, after)
	}
}

func TestARememberedHopStopsARival(t *testing.T) {
	a := newKey()
	_, id := started(t, a)
	records := must(id.Rotate(t.Context(), rotation(a, newKey()))).Records

	store, stale := started(t, a)
	memories := follow.Store{Home: store.Home}
	must(memories.Walk(alice, a.Public(), values(records), identity.WalkOptions{Now: time.Now()}))
	_, err := stale.Rotate(t.Context(), rotation(a, newKey()))
	wantCode(t, err, "already-rotated")
}

func TestTheUpdatersZoneStopsARival(t *testing.T) {
	server := testdns.New(t)
	updater := &dns.Updater{Server: server.Addr, Key: must(dns.ParseKeyFile(must(os.ReadFile(server.KeyFile))))}
	a, b := newKey(), newKey()
	_, id := started(t, a)
	id.Publisher = updater
	must(id.Rotate(t.Context(), rotation(a, b)))

	// A second machine signs a rival while it cannot reach the zone.
	_, stale := started(t, a)
	stale.Publisher = &recorder{down: true}
	_, err := stale.Rotate(t.Context(), rotation(a, newKey()))
	wantCode(t, err, "update-failed")
	stale.Publisher = updater
	_, err = stale.Republish(t.Context())
	wantCode(t, err, "already-rotated")
	if !strings.Contains(err.Error(), "dropped") || !stale.Key().Equal(a.Public()) {
		t.Errorf("the rival was kept: %v", err)
	}
	_, err = stale.Rotate(t.Context(), rotation(a, newKey()))
	wantCode(t, err, "already-rotated")

	// A third has nothing saved. It is refused a strange key, and takes over the hops of the right one.
	fresh := open(t, owner.Store{Home: t.TempDir()})
	fresh.Publisher = updater
	_, err = fresh.Rotate(t.Context(), rotation(newKey(), newKey()))
	wantCode(t, err, "wrong-key")
	if path := walk(a, must(fresh.Rotate(t.Context(), rotation(b, newKey()))).Records).Path; len(path) != 2 {
		t.Errorf("the path is %v", path)
	}
}
