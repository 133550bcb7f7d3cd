package trust_test

import (
	"slices"
	"testing"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

var auditKey, spareKey = seededKey(key.Ed25519, 1), seededKey(key.Ed25519, 2)

// wrongServiceRecords returns ways to follow base with a record that must be refused, each
// with its code. In base, signer meets the quorum.
func wrongServiceRecords(base chain, signer key.Signer) map[string]refusal {
	registering := func(e serviceEntry, signers ...key.Signer) chain { return base.services(e).signedBy(signers...) }
	withUses := func(uses ...string) chain { return registering(service(auditKey, uses...), signer, auditKey) }
	audit := service(auditKey, "ledger:audit")
	inRole := audit
	inRole.Role = maintainer
	return map[string]refusal{
		"a service key in the first format":    {base.services(audit).format(formatV1).signedBy(signer, auditKey), "history-malformed"},
		"a service key that does not sign":     {registering(audit, signer), "history-key-unproven"},
		"a service key that lets itself in":    {registering(audit, auditKey), "history-key-unapproved"},
		"a service key in a catalog's role":    {registering(inRole, signer, auditKey), "bad-key-entry"},
		"a catalog's key as a service key":     {registering(service(signer, "artifact"), signer), "duplicate-key"},
		"a service key with no use":            {withUses(), "bad-key-entry"},
		"an unknown use":                       {withUses("file"), "bad-key-entry"},
		"a ledger with no name":                {withUses("ledger"), "bad-key-entry"},
		"a purpose that is another use":        {withUses("artifact:ledger"), "bad-key-entry"},
		"uses out of order":                    {withUses("request", "artifact"), "bad-key-entry"},
		"a ledger's seal with no size":         {base.seals("ledger " + hexSHA256("root") + " audit").signedBy(signer), "history-malformed"},
		"a ledger's seal with a size like 007": {base.seals("ledger " + hexSHA256("root") + " audit@007").signedBy(signer), "history-malformed"},
	}
}

type refusal struct {
	chain chain
	code  string
}

func TestWrongServiceKeysAreRefused(t *testing.T) {
	a := pool()[0]
	base := newChain(oneMaintainer).keys(added(a, maintainer)).signedBy(a)
	for name, wrong := range wrongServiceRecords(base, a) {
		t.Run(name, func(t *testing.T) { wantRefusal(t, wrong.chain.bytes(), wrong.code, 2) })
	}
}

func TestWhatARegisteredServiceKeyCannotDo(t *testing.T) {
	a, publisher := pool()[0], pool()[1]
	audit := service(auditKey, "ledger:audit", "request")
	base := newChain(oneMaintainer).keys(added(a, maintainer)).signedBy(a).
		services(audit, service(publisher, "artifact"), service(spareKey, "request").revokedAs("compromised")).
		signedBy(a, auditKey, publisher)
	swapped := service(seededKey(key.Ed25519, 3), "ledger:audit", "request")
	swapped.ID = audit.ID
	renamed := service(spareKey, "request")
	renamed.ID = "fresh"

	for name, wrong := range map[string]refusal{
		"approve a record":         {base.signedBy(publisher), "history-altered"},
		"sign beside the quorum":   {base.signedBy(a, auditKey), "history-altered"},
		"become a catalog's key":   {base.keys(added(publisher, maintainer)).signedBy(a, publisher), "duplicate-key"},
		"lose a use":               {base.services(service(auditKey, "request")).signedBy(a), "bad-key-entry"},
		"give its id away":         {base.services(swapped).signedBy(a), "key-replaced"},
		"come back":                {base.services(service(spareKey, "request")).signedBy(a), "revocation-undone"},
		"come back under a name":   {base.services(renamed).signedBy(a, spareKey), "duplicate-key"},
		"have a theft played down": {base.services(service(spareKey, "request").revokedAs("retired")).signedBy(a), "revocation-undone"},
	} {
		t.Run(name, func(t *testing.T) { wantRefusal(t, wrong.chain.bytes(), wrong.code, 3) })
	}

	postdated := service(auditKey, "ledger:audit", "request").revokedAs("lost")
	postdated.RevokedAt = "2126-01-01T00:00:00Z"
	h := base.services(postdated).signedBy(a).history()
	if _, status := h.Store().Standing(audit.ID, now); status != trust.Revoked {
		t.Errorf("a key whose revocation is dated ahead is %s", status)
	}
	if _, known := h.Policy().Key(publisher.Public().ID()); known {
		t.Error("the policy holds a service key")
	}
	if _, status := h.Store().Standing(a.Public().ID(), now); status != trust.UnknownKey {
		t.Errorf("the catalog's own key is %s in the store", status)
	}
}

func TestEachUseIsGoodForOneThing(t *testing.T) {
	for use, want := range map[trust.Use][3]bool{
		"ledger:audit":       {true, false, false},
		"artifact":           {false, true, false},
		"artifact:publisher": {false, true, false},
		"artifact:release":   {false, true, false},
		"revocations":        {false, false, true},
		"request":            {false, false, false},
	} {
		anchor := trust.NewServiceKey(auditKey.Public(), use).Anchor()
		if anchor.HasOnlyFreeFormPurposes() {
			t.Errorf("%s: as a store's first key, it could begin a ledger", use)
		}
		if got := [3]bool{anchor.SignsLedgers(), anchor.SignsArtifacts(), anchor.SignsRevocations()}; got != want {
			t.Errorf("%s: ledgers, artifacts and revocations are %v, want %v", use, got, want)
		}
	}
}

func TestALedgerKeepsItsGenesisKeyAndItsSeals(t *testing.T) {
	a := pool()[0]
	early, late := trust.LedgerSeal{Ledger: "audit", Size: 9}, trust.LedgerSeal{Ledger: "audit", Size: 10}
	other := trust.LedgerSeal{Ledger: "audit-2", Size: 1}
	h := newChain(oneMaintainer).keys(added(a, maintainer)).signedBy(a).
		services(service(spareKey, "request"), service(auditKey, "ledger:audit")).signedBy(a, spareKey, auditKey).
		services(service(spareKey, "ledger:audit", "request")).
		seals(entriesOf(early.Subject(), late.Subject(), other.Subject(), fileSubject("audit@1", ""))...).signedBy(a).
		withdraws(withdrawal{entryOf(late.Subject()), "a thief's"}).signedBy(a).
		history()

	if keys := h.KeysFor(trust.LedgerUse("audit")); len(keys) != 2 || !keys[0].Public.Equal(auditKey.Public()) {
		t.Errorf("a key that was registered earlier, for another use, has become the genesis key: %v", keys)
	}
	early.Version = 3
	if got := h.LedgerSeals("audit"); !slices.Equal(got, []trust.LedgerSeal{early}) {
		t.Errorf("the seals are %v, want %v", got, early)
	}
}
