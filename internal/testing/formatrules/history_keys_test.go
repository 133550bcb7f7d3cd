package formatrules

import (
	"encoding/base64"
	"strings"

	"github.com/keyturn/keyturn/trust"
)

// This file has the examples for "Keys", "Service keys" and "Verifying" in docs/history.md.

const (
	badEntry = "bad-key-entry"
	pair     = "Ed25519+ML-DSA-65"
)

var revoked = members{"revoked": "true"}

func (b *builder) entryVectors() {
	b.rule("key-names", badEntry, "1 to 200 characters")
	b.accept("200 bytes, and free words", b.keyWith(members{
		"id": quote(times(50, "🔑")), "algorithm": `"RSA"`, "backend": `"drawer"`, "replaces": `"nobody"`,
	}))
	b.refuse("an id of 201 bytes", b.keyWith(members{"id": quote(times(50, "🔑") + "a")}))
	b.refuse("an empty id", b.keyWith(members{"id": `""`}))
	b.refuse("a space in a service key's id", b.serviceWith(members{"id": `"a b"`}))
	b.refuse("a control character in replaces", b.keyWith(members{"replaces": `"a\u0007"`}))
	b.refusedAs(badEntry, "needs an algorithm")
	b.refuse("an empty algorithm", b.keyWith(members{"algorithm": `""`}))
	b.refusedAs(badEntry, "backend must be one word")
	b.refuse("a space in backend", b.keyWith(members{"backend": `"a b"`}))

	b.rule("key-role", badEntry, "unknown role")
	for _, role := range []string{"owner", "Editor", "service"} {
		b.refuse(role, b.keyWith(members{"role": quote(role)}))
	}

	b.rule("key-holder", badEntry, "holder's name")
	for _, name := range []string{"Zoë O'Neil", "R&D/ci_1 +ops@example.org", "山田", "0123456789a", times(50, "é")} {
		b.accept(name, b.keyWith(members{"holder": quote(name)}))
	}
	b.accept("of a service key", b.serviceWith(members{"holder": `"Audit"`}))
	for _, name := range []string{
		times(50, "é") + "x", " x", "x ", "x  y", "-x", `x\ny`, `x\"`, "x, y", "x (root)", "ok: x",
		`x\u202e`, `x\u3164`, `x\ufe0f`, `x\u02ba`, "key-0123456789aB",
	} {
		b.refuse(quote(name), b.keyWith(members{"holder": quote(name)}))
	}
	b.refuse("of a service key", b.serviceWith(members{"holder": `"x: y"`}))
	b.rule("format", malformed, "its format is not")
	b.refuse("a holder in the first format", b.second(
		keys(b.bob.listed("editor").with(members{"holder": `"x"`})).with(members{"format": quote(formatV1)})))

	b.rule("key-fingerprint", badEntry, "must be hex")
	b.accept("one digit", b.keyWith(members{"fingerprint": `"a"`}))
	b.accept("200 digits", b.keyWith(members{"fingerprint": quote(times(200, "a"))}))
	for _, fingerprint := range []string{"", times(201, "a"), "AB", "sha256:ab"} {
		b.refuse(quote(fingerprint), b.keyWith(members{"fingerprint": quote(fingerprint)}))
	}

	b.rule("key-reason", badEntry, "unknown reason")
	for _, reason := range []string{"compromised", "lost", "retired"} {
		b.accept(reason, b.keyWith(revokedAs(reason)))
	}
	for _, reason := range []string{"rotated", "Lost"} {
		b.refuse(reason, b.keyWith(revokedAs(reason)))
	}

	b.rule("key-revocation", badEntry, "revoked is not true")
	b.accept("revoked without a reason or a time", b.keyWith(revoked))
	b.refuse("a reason alone", b.keyWith(members{"revoked_reason": `"lost"`}))
	b.refuse("a time alone", b.keyWith(members{"revoked_at": quote(now)}))
}

// rawKey returns the members that give those bytes as a public key.
func rawKey(raw string) members {
	return members{
		"public_key":  quote(base64.StdEncoding.EncodeToString([]byte(raw))),
		"fingerprint": quote(hexHash(raw)),
	}
}

func (b *builder) publicKeyVectors() {
	// A revoked key need not sign, so nothing but the entry itself can be at fault.
	audit := b.newSigner("audit", "Ed25519")
	revokedService := func(changes members) *vector {
		return b.second(services(audit.service("request").with(revokedAs("lost")).with(changes)))
	}
	revokedKey := func(changes members) *vector {
		return b.second(keys(b.bob.entry("editor").with(revoked).with(changes)))
	}

	b.rule("public-key-form", malformed, "")
	encoded := b.parts.expand(audit.encoded)
	b.refuse("no padding", revokedService(members{"public_key": quote(strings.TrimSuffix(encoded, "="))}))
	b.refuse("a line break", revokedService(members{"public_key": quote(encoded + `\n`)}))
	b.refuse("an unused bit is set", revokedService(members{"public_key": quote(withUnusedBitSet(encoded))}))

	b.rule("public-key", malformed, "bytes, and this has")
	middle := b.newSigner("middle", "ML-DSA-65")
	strong := b.newSigner("strong", "ML-DSA-87")
	b.accept("the larger keys", b.second(keys(middle.entry("root"), strong.entry("root")), middle, strong))
	b.refuse("another algorithm's size", revokedKey(members{"algorithm": `"ML-DSA-65"`}))
	b.refusedAs(malformed, "algorithm")
	b.refuse("an algorithm in lower case", revokedKey(members{"algorithm": `"ml-dsa-44"`}))
	b.refusedAs(malformed, "low order")
	b.refuse("the neutral point", revokedService(rawKey("\x01"+strings.Repeat("\x00", 31))))
	b.refusedAs(malformed, "not a point")
	b.refuse("no point", revokedService(rawKey("\x02"+strings.Repeat("\x00", 31))))
	b.refusedAs(malformed, "canonical")
	b.refuse("a second encoding of a point", revokedService(rawKey("\xf0"+strings.Repeat("\xff", 30)+"\x7f")))
	b.refusedAs("algorithm-refused", "")
	b.refuse("Ed25519 among the catalog's keys", b.second(keys(audit.entry("editor")), audit))

	b.rule("key-match", badEntry, "match")
	b.refuse("a key", revokedKey(members{"fingerprint": quote(someHash)}))
	b.refuse("a service key", revokedService(members{"fingerprint": quote(someHash)}))

	b.rule("public-key-once", malformed, "repeats the public key")
	listed := b.after(b.first, keys(b.bob.listed("editor")))
	b.accept("it comes later", b.after(listed, keys(b.bob.entry("editor")), b.bob).vector())
	b.refuse("it comes again", b.second(keys(b.alice.entry(maintainer))))
}

func (b *builder) keyChangeVectors() {
	bob := b.bob.listed("editor")
	listed := b.after(b.first, keys(bob))
	audit := b.newSigner("audit", "Ed25519")
	service := audit.service("ledger:audit")
	withService := b.after(b.first, services(service), audit)

	b.rule("one-entry", malformed, "two entries")
	b.refuse("a key", b.second(keys(bob, bob)))
	b.refuse("a service key", b.second(services(service, service), audit))

	b.rule("key-unique", "duplicate-key", "")
	b.accept("an id that is the key's own fingerprint", b.keyWith(members{"id": bob["fingerprint"]}))
	b.refuse("a key under a second id", b.keyWith(members{"fingerprint": quote(b.alice.fingerprint())}))
	b.refuse("an id that is another's fingerprint", b.keyWith(members{"id": quote(b.alice.fingerprint())}))
	b.refuse("a service key with a key's id",
		b.after(listed, services(service.with(members{"id": `"bob"`})), audit).vector())
	b.refuse("a key with a service key's fingerprint",
		b.after(withService, keys(audit.listed("root").with(members{"id": `"x"`}))).vector())
	whole := b.newSigner("audit", pair)
	b.refuse("a pair whose half is a key",
		b.after(withService, services(whole.service("ledger:x").with(members{"id": `"x"`})), whole).vector())
	lost := b.after(b.first, keys(bob.with(revokedAs("compromised"))))
	b.refusedAs("revocation-undone", "")
	b.refuse("a revoked key under a new id", b.after(lost, keys(bob.with(members{"id": `"x"`}))).vector())

	b.rule("key-kept", "key-replaced", "")
	b.accept("another role", b.after(listed, keys(b.bob.listed("root"))).vector())
	b.refuse("another fingerprint", b.after(listed, keys(bob.with(members{"fingerprint": `"ab"`}))).vector())
	b.refuse("another algorithm", b.after(listed, keys(bob.with(members{"algorithm": `"ML-DSA-65"`}))).vector())
	other := b.newSigner("other", "Ed25519").service("ledger:audit").with(members{"id": `"audit"`})
	b.refuse("another service key", b.after(withService, services(other)).vector())

	b.rule("revocation-kept", "revocation-undone", "")
	stolen := b.after(b.first, services(service.with(revokedAs("compromised"))))
	retired := b.after(b.first, services(service.with(revokedAs("retired"))))
	b.accept("a key's reason changes", b.after(lost, keys(bob.with(revokedAs("retired")))).vector())
	b.accept("a service key turns out to be compromised",
		b.after(retired, services(service.with(revokedAs("compromised")))).vector())
	b.refuse("a key", b.after(lost, keys(bob)).vector())
	b.refuse("a service key", b.after(retired, services(service)).vector())
	b.refuse("a compromised service key's reason", b.after(stolen, services(service.with(revokedAs("lost")))).vector())

	b.rule("uses-kept", badEntry, "a use")
	wider := audit.service("ledger:audit", "request").with(revokedAs("retired"))
	b.accept("a use is gained along with the revocation", b.after(withService, services(wider)).vector())
	b.refuse("a use is gained after it", b.after(retired, services(wider)).vector())
	b.refuse("a use is dropped", b.after(withService, services(audit.service("request"))).vector())
}

func (b *builder) serviceVectors() {
	audit := b.newSigner("audit", "Ed25519")
	unsigned := func(changes members) *vector { return b.second(services(audit.service("request").with(changes))) }

	b.rule("service-role", badEntry, "role must be")
	b.refuse("editor", b.serviceWith(members{"role": `"editor"`}))

	b.rule("service-revocation", badEntry, "its reason and its time")
	b.refuse("no reason", unsigned(revokedAs("lost").with(members{"revoked_reason": ""})))
	b.refuse("no time", unsigned(revokedAs("lost").with(members{"revoked_at": ""})))

	b.rule("service-algorithm", badEntry, "takes an Ed25519")
	whole := b.newSigner("whole", pair)
	b.accept("a pair for a ledger, and ML-DSA for artifacts",
		b.second(services(whole.service("ledger:a"), b.bob.service("artifact")), whole, b.bob))
	b.refuse("ML-DSA for a ledger", b.second(services(b.bob.service("ledger:a")), b.bob))
	b.refuse("a pair for requests too", b.second(services(whole.service("ledger:a", "request")), whole))

	b.rule("service-labels", badEntry, "white space at an end")
	b.accept("long, with spaces inside", b.serviceWith(members{"tenant": quote(times(999, "a ") + "b")}))
	b.refuse("a no-break space at the end", b.serviceWith(members{"tenant": `"a\u00a0"`}))
	b.refuse("a control character", b.serviceWith(members{"environment": `"a\u0080b"`}))

	b.rule("service-times", badEntry, "years 1 to 9999")
	b.accept("the widest window, backwards",
		b.serviceWith(members{"not_before": `"9999-12-31T23:59:59Z"`, "expires_at": `"0001-01-01T00:00:01Z"`}))
	b.refuse("not_before in the year 0", b.serviceWith(members{"not_before": `"0000-12-31T23:59:59Z"`}))
	b.refuse("expires_at in the year 10000", b.serviceWith(members{"expires_at": `"9999-12-31T23:59:59-00:01"`}))
	b.refuse("revoked_at in the year 0",
		unsigned(revokedAs("lost").with(members{"revoked_at": `"0000-12-31T23:59:59Z"`})))
}

func (b *builder) serviceUseVectors() {
	withUses := func(uses string) *vector { return b.serviceWith(members{"uses": uses}) }

	b.rule("service-uses", badEntry, "unknown, repeated or out of order")
	b.accept("every kind", withUses(stringList(
		"artifact", "artifact:Ledger", "artifact:"+times(200, "a"), "ledger:A.z_0-9", "request", "revocations")))
	for _, uses := range [][]string{
		{"request", "artifact"}, {"request", "request"}, {"ledger"}, {"ledger:a b"}, {"request:a"},
		{"artifact:revocations"}, {"artifact:" + times(201, "a")},
	} {
		b.refuse(strings.Join(uses, ", "), withUses(stringList(uses...)))
	}
	b.refusedAs(badEntry, "no use")
	b.refuse("none", withUses("[]"))

	b.rule("use-count", badEntry, "limit of 1000")
	b.accept("1,000 ledgers", withUses(numbered(1000, `"ledger:#"`)))
	b.refuse("1,001 ledgers", withUses(numbered(1001, `"ledger:#"`)))
	b.accept("500 purposes", withUses(numbered(500, `"artifact:#"`)))
	b.refuse("501 purposes", withUses(numbered(501, `"artifact:#"`)))
}

func (b *builder) orderVectors() {
	two := b.after(b.first, nil)
	fork := b.after(b.first, members{"time": quote(soon)})
	three := b.after(two, nil)

	b.rule("sequence", "history-gap", "")
	b.refuse("a version is left out", b.second(members{"version": "3"}))
	b.refusedAs("history-reordered", "")
	b.refuse("a record comes twice", historyOf(two.text()+two.line().String()))
	b.refuse("two records change places", historyOf(two.earlier+three.line().String()+"\n"+two.line().String()))
	b.refusedAs("history-forked", "")
	b.refuse("two records have one version", historyOf(two.text()+fork.line().String()))

	b.rule("link", "history-link-broken", "")
	wrong := members{"previous": quote("sha256:" + someHash)}
	b.refuse("another digest", b.second(wrong))
	b.refuse("no digest", b.second(members{"previous": ""}))
	b.refuse("a digest in the first record", b.after(history{}, keys(b.alice.entry(maintainer)).with(wrong)).vector())

	b.rule("pin", "pin-mismatch", "")
	b.accept("the first record", two.vector()).Pin = b.first.digest
	b.accept("a later record", three.vector()).Pin = two.digest
	b.refuse("a record of a fork", two.vector()).Pin = fork.digest

	b.rule("seen", "history-rollback", "")
	seen := trust.Checkpoint{Version: 2, Digest: must(trust.ParseDigest(two.digest))}
	b.accept("the history goes on from it", three.vector()).Seen = seen
	b.refuse("the history ends before it", b.first.vector()).Seen = seen
	b.refusedAs("history-forked", "")
	b.refuse("the history has another", fork.vector()).Seen = seen

	b.rule("fresh", "history-expired", "")
	expired := b.after(b.first, members{"expires_at": quote(now)})
	b.accept("a second is left", b.second(members{"expires_at": quote(soon)}))
	b.accept("only an earlier record has expired", b.after(expired, nil).vector())
	b.refuse("it expires at this instant", expired.vector())
}

func (b *builder) approvalVectors() {
	audit := b.newSigner("audit", "Ed25519")
	addBob := keys(b.bob.entry(maintainer))
	both := b.after(b.first, addBob, b.bob)
	withEditor := b.after(b.first, keys(b.bob.entry("editor")), b.bob)
	revokedBob := b.after(b.first, keys(b.bob.entry(maintainer).with(revoked)))
	needTwo := rules(members{"key-history": "2 of role:catalog-maintainer"})
	revokeAlice := keys(b.alice.listed(maintainer).with(revoked))

	b.rule("signature-intact", "history-altered", "")
	b.accept("a revoked key signs too", b.after(revokedBob, nil, b.bob).vector())
	b.refuse("the record was changed", b.first.vector().edited(historyFile, now, soon))
	b.refuse("a stranger signs too", b.second(nil, b.bob))
	b.refuse("a key without a public key signs too", b.second(keys(b.bob.listed("editor")), b.bob))
	service := audit.service("request")
	b.refuse("a service key signs a later record",
		b.after(b.after(b.first, services(service), audit), nil, audit).vector())
	b.refuse("a revoked service key signs", b.second(services(service.with(revokedAs("lost"))), audit))

	b.rule("signature-once", malformed, "two signatures")
	b.refuse("one key twice", b.second(nil, b.alice))

	b.rule("quorum-before", "history-key-unapproved", "")
	expiredAlice := keys(b.alice.listed(maintainer).with(members{"expires_at": `"2020-01-01T00:00:00Z"`}))
	b.accept("an expired key approves", b.after(b.after(b.first, expiredAlice), nil).vector())
	b.accept("another key revokes a lost one", b.extend(both, revokeAlice, b.bob).vector())
	b.refuse("a key adds itself", b.extend(b.first, addBob, b.bob).vector())
	b.refusedAs("history-rule-unapproved", "")
	b.refuse("one of two lowers the rule", b.after(b.after(b.first, addBob.with(needTwo), b.bob), nil).vector())
	b.refusedAs("history-quorum-unmet", "before it")
	b.refuse("an editor promotes itself", b.extend(withEditor, keys(b.bob.listed(maintainer)), b.bob).vector())

	b.rule("quorum-after", "history-quorum-unmet", "after it")
	b.accept("the default rule does not apply", b.second(rules(members{"default": "2 of role:root"})))
	b.refuse("the last key revokes itself", b.second(revokeAlice))
	b.refuse("a rule that nobody can meet", b.second(needTwo))
	b.refuse("a service key does not count", b.second(needTwo.with(services(b.bob.service("artifact"))), b.bob))
	b.refuse("no algorithm is accepted", b.second(members{"algorithms": "[]"}))
	b.refuse("a first record without keys", b.extend(history{}, nil).vector())

	b.rule("key-proof", "history-key-unproven", "")
	b.accept("a revoked key need not sign", revokedBob.vector())
	b.refuse("a key", b.second(addBob))
	b.refuse("a service key", b.second(services(service)))
}

func (b *builder) totalVectors() {
	b.rule("totals", malformed, "50000 keys")
	h := b.first
	for batch := range 12 {
		h = b.after(h, manyKeys(batch, 4096))
	}
	const room = 50_000 - 1 - 12*4096
	b.accept("50,000 keys", b.after(h, manyKeys(12, room)).vector()).Large = true
	b.refuse("50,001 keys", b.after(h, manyKeys(12, room+1)).vector()).Large = true

	b.refusedAs(malformed, "1000000 seals")
	h = b.first
	for range 5 {
		h = b.after(h, manySeals(200_000))
	}
	b.accept("a million seals", h.vector()).Large = true
	b.refuse("and a withdrawal", b.after(h, withdrawal("git "+someHash+" a", "bad")).vector()).Large = true
}
