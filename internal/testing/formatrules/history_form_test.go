package formatrules

import (
	"fmt"
	"strings"
)

// This file has the examples for "The file", "Records" and "Seals and withdrawals" in docs/history.md.

const (
	oneEditor   = "1 of role:editor"
	oneSpelling = "missing, null, empty or not in its one spelling"
)

var someHash = hexHash("")

func historyVectors(b *builder) {
	b.fileVectors()
	b.memberVectors()
	b.listLengthVectors()
	b.valueVectors()
	b.ruleVectors()
	b.signatureFormVectors()
	b.subjectVectors()
	b.entryVectors()
	b.publicKeyVectors()
	b.keyChangeVectors()
	b.serviceVectors()
	b.serviceUseVectors()
	b.orderVectors()
	b.approvalVectors()
	b.totalVectors()
}

func (b *builder) fileVectors() {
	one := b.first.text()
	size := len(b.parts.expand(one))
	two := b.after(b.first, nil)
	inUTF16 := func(order, text string) *vector {
		v := historyOf(text)
		v.UTF16 = map[string]string{historyFile: order}
		return v
	}

	b.rule("file-size", "too-large", "268435456 bytes")
	b.accept("256 MiB", historyOf(one+times(256<<20-size, " "))).Large = true
	b.refuse("one byte more", historyOf(one+times(256<<20-size+1, " "))).Large = true

	b.rule("encoding", "bad-encoding", "")
	b.accept("UTF-8 with a mark", historyOf("\ufeff"+one))
	for _, order := range []string{"le", "be"} {
		b.accept("UTF-16 "+order+" with a mark", inUTF16(order, "\ufeff"+one))
		b.accept("UTF-16 "+order+" without a mark", inUTF16(order, one))
	}
	b.refuse("Latin-1", b.second(members{"catalog": `"acm<<0xe9>>"`}))

	b.rule("not-empty", "history-empty", "")
	b.accept("CRLF and blank lines", historyOf("\r\n \u00a0\f\n"+strings.ReplaceAll(one, "\n", "\r\n")+"\t\r\n"))
	b.accept("no last line end", historyOf(strings.TrimSuffix(one, "\n")))
	b.refuse("no bytes", historyOf(""))
	b.refuse("only blank lines", historyOf("\n \r\n"))

	b.rule("line-size", malformed, "64 MiB")
	b.accept("64 MiB", historyOf(times(64<<20-size, " ")+one)).Large = true
	b.refuse("one byte more", historyOf(times(64<<20-size+1, " ")+one)).Large = true

	b.rule("line-commas", malformed, "250000 values")
	audit := b.newSigner("audit", "Ed25519")
	withCommas := func(count int) history {
		tenant := members{"tenant": quote(times(count, ","))}
		return b.after(b.first, services(audit.service("request").with(tenant)), audit)
	}
	room := 250_000 - strings.Count(b.parts.expand(withCommas(0).line().String()), ",")
	b.accept("250,000, most of them in a string", withCommas(room).vector())
	b.refuse("one more", withCommas(room+1).vector())

	b.rule("json", malformed, "")
	b.accept("spaces and escapes",
		b.first.vector().edited(historyFile, `"catalog":"acme"`, "\"c\\u0061talog\" :\t\r\"\\u0061cme\""))
	b.accept("another order", historyOf(`{"signatures":`+list(b.first.signatures...)+`,"record":`+b.first.record+"}"))
	b.refuse("a repeated member", b.first.vector().edited(historyFile, `"version":1`, `"version":1,"version":1`))
	b.refuse("repeated seals",
		b.second(members{"seals": stringList("git "+someHash+" a") + `,"seals":` + stringList("git "+someHash+" b")}))
	b.refuse("half of a surrogate pair", b.second(seals("file "+someHash+` \ud800`)))
	b.refuse("a raw tab in a string", b.second(seals("file "+someHash+" a\tb")))
	b.refuse("a record on two lines", b.first.vector().edited(historyFile, `,"signatures"`, ",\n\"signatures\""))
	b.refuse("two records with only CR between", historyOf(strings.TrimSuffix(one, "\n")+"\r"+two.line().String()))
	b.refuse("a mark on the second line", historyOf(one+"\ufeff"+two.line().String()))
	b.refuse("a no-break space before a record", historyOf("\u00a0"+one))
	b.refuse("a comment", historyOf("// keys\n"+one))
}

// lineWith returns the first record with changes to the members of its line.
func (b *builder) lineWith(changes members) *vector {
	return historyOf(b.first.line().with(changes).String())
}

// signatureWith returns the first record with changes to its signature.
func (b *builder) signatureWith(changes members) *vector {
	return b.lineWith(members{"signatures": list(b.first.signatures[0].with(changes))})
}

// keyWith returns a second record that lists an editor without a public key.
func (b *builder) keyWith(changes members) *vector {
	return b.second(keys(b.bob.listed("editor").with(changes)))
}

// serviceWith returns a second record that adds a service key, which signs it.
func (b *builder) serviceWith(changes members) *vector {
	audit := b.newSigner("audit", "Ed25519")
	return b.second(services(audit.service("request").with(changes)), audit)
}

func (b *builder) memberVectors() {
	b.rule("required-members", malformed, "")
	b.accept("empty rules and keys", b.second(nil))
	for _, name := range []string{"format", "version", "time", "catalog", "algorithms", "rules", "keys"} {
		b.refuse("a record without "+name, b.second(members{name: ""}))
	}
	for _, name := range []string{"id", "role", "algorithm", "fingerprint", "revoked"} {
		b.refuse("a key without "+name, b.keyWith(members{name: ""}))
	}
	b.refuse("a service key without uses", b.serviceWith(members{"uses": ""}))
	b.refuse("a service key without public_key", b.serviceWith(members{"public_key": ""}))
	b.refuse("a withdrawal without reason", b.second(members{"withdrawals": `[{"subject":"git ` + someHash + ` a"}]`}))
	b.refuse("a line without record", b.lineWith(members{"record": ""}))
	b.refusedAs("history-quorum-unmet", "")
	b.refuse("a line without signatures", b.lineWith(members{"signatures": ""}))
	b.refusedAs("history-altered", "")
	b.refuse("a signature without value", b.signatureWith(members{"value": ""}))
	b.refuse("a signature without fingerprint", b.signatureWith(members{"fingerprint": ""}))

	b.rule("unknown-members", malformed, "note")
	note := members{"note": `"x"`}
	b.refuse("in the line", b.lineWith(note))
	b.refuse("in a signature", b.signatureWith(note))
	b.refuse("in the record", b.second(note))
	b.refuse("in a key", b.keyWith(note))
	b.refuse("in a service key", b.serviceWith(note))
	b.refuse("in a withdrawal", b.second(withdrawal("git "+someHash+" a", `bad","note":"x`)))
	b.refusedAs(malformed, "")
	b.refuse("a service key's member in a key", b.keyWith(members{"tenant": `"x"`}))
	b.refuse("another letter case", b.second(members{"Expires_At": quote(soon)}))

	b.rule("member-types", malformed, "")
	for _, name := range []string{"expires_at", "rules", "keys", "algorithms"} {
		b.refuse(name+" is null", b.second(members{name: "null"}))
	}
	b.refuse("signatures is null", b.lineWith(members{"signatures": "null"}))
	b.refuse("version is a string", b.second(members{"version": `"2"`}))
	b.refuse("revoked is a number", b.keyWith(members{"revoked": "0"}))
	b.refuse("the line is an array", historyOf(list(b.first.line())))

	b.rule("empty-members", malformed, oneSpelling)
	for _, name := range []string{"service_keys", "seals", "withdrawals"} {
		b.refuse("an empty list of "+name, b.second(members{name: "[]", "format": quote(formatV1)}))
	}
	b.refuse("an empty backend", b.keyWith(members{"backend": `""`}))
	b.refuse("an expiry at the start of the year 1", b.second(members{"expires_at": `"0001-01-01T00:00:00Z"`}))
	b.refuse("that instant with an offset", b.keyWith(members{"expires_at": `"0001-01-01T01:00:00+01:00"`}))
	zeros := members{"previous": quote("sha256:" + times(64, "0"))}
	b.refuse("a digest of zeros", b.after(history{}, keys(b.alice.entry(maintainer)).with(zeros)).vector())
	b.accept("the required time may be that instant", b.second(members{"time": `"0001-01-01T00:00:00Z"`}))
}

// numbered returns a JSON array of copies of an item, whose "#" is each copy's number.
func numbered(count int, item string) string {
	return "[" + times(count-1, item+",") + strings.ReplaceAll(item, "#", fmt.Sprintf("%06d", count)) + "]"
}

// manyKeys returns a record's keys, whose ids and fingerprints begin with the batch's number.
func manyKeys(batch, count int) members {
	const entry = `{"algorithm":"x","fingerprint":"%02d#","id":"k%02d#","revoked":false,"role":"root"}`
	return members{"keys": numbered(count, fmt.Sprintf(entry, batch, batch))}
}

func (b *builder) listLengthVectors() {
	manyWithdrawals := func(count int) members {
		return members{"withdrawals": numbered(count, `{"reason":"bad","subject":"file `+someHash+` #"}`)}
	}
	b.rule("list-length", malformed, "more than 4096")
	b.accept("4,096 keys", b.second(manyKeys(0, 4096)))
	b.refuse("4,097 keys", b.second(manyKeys(0, 4097)))
	b.accept("4,096 withdrawals", b.second(manyWithdrawals(4096)))
	b.refuse("4,097 withdrawals", b.second(manyWithdrawals(4097)))
}

func (b *builder) valueVectors() {
	seal := seals("file " + someHash + " a")
	b.rule("format", malformed, "its format is not")
	b.accept("the first format after the second", b.after(b.after(b.first, seal), nil).vector())
	b.refuse("seals in the first format", b.second(seal.with(members{"format": quote(formatV1)})))
	b.refuse("the second format without need", b.second(members{"format": quote(formatV2)}))
	b.refusedAs("newer-format", "")
	b.refuse("a later format", b.second(members{"format": `"keyturn-history-v3"`}))

	b.rule("version-form", malformed, "version")
	for _, version := range []string{"2.0", "2e0", "0", "-2"} {
		b.refuse(version, b.second(members{"version": version}))
	}

	b.rule("previous-form", malformed, oneSpelling)
	digits := strings.TrimPrefix(b.first.digest, "sha256:")
	b.refuse("upper case", b.second(members{"previous": quote("sha256:" + strings.ToUpper(digits))}))
	b.refuse("no prefix", b.second(members{"previous": quote(digits)}))

	b.rule("time-form", malformed, "")
	for _, at := range []string{"2026-12-20T09:30:00.123456789-23:59", "0000-01-01T00:00:00Z"} {
		b.accept(at, b.second(members{"time": quote(at)}))
	}
	for _, at := range []string{
		"2026-12-20", "2026-12-20t09:30:00z", "2026-12-20T09:30:00+00:00", "2026-12-20T09:30:00.50Z",
		"2026-12-20T09:30:00.1234567891Z", "2026-12-20T09:30:00+24:00", "2016-12-31T23:59:60Z", "2026-02-30T09:30:00Z",
	} {
		b.refuse(at, b.second(members{"time": quote(at)}))
	}

	b.rule("catalog-name", malformed, "catalog's name")
	b.accept("another name, of 200 bytes", b.second(members{"catalog": quote(times(100, "é"))}))
	b.refuse("201 bytes", b.second(members{"catalog": quote(times(100, "é") + "a")}))
	for _, name := range []string{"", "a/b", "a b", `a\u200bb`} {
		b.refuse(quote(name), b.second(members{"catalog": quote(name)}))
	}

	b.rule("algorithms", malformed, "ML-DSA keys only")
	b.accept("repeated and out of order",
		b.second(members{"algorithms": stringList("ML-DSA-87", "ML-DSA-44", "ML-DSA-87")}))
	b.refuse("Ed25519", b.second(members{"algorithms": stringList("ML-DSA-44", "Ed25519")}))
	b.refuse("lower case", b.second(members{"algorithms": stringList("ML-DSA-44", "ml-dsa-65")}))
}

func (b *builder) ruleVectors() {
	manyRules := func(count int) members {
		return members{"rules": "{" + times(count-1, `"c#":"`+oneEditor+`",`) + `"d":"` + oneEditor + `"}`}
	}
	b.rule("rule-count", malformed, "1000 rules")
	b.accept("1,000 rules", b.second(manyRules(1000)))
	b.refuse("1,001 rules", b.second(manyRules(1001)))

	b.rule("rule-name", malformed, "neither a class nor a pattern")
	b.accept("patterns, and names of other members", b.second(rules(members{
		`[^a-c\\]]?/*`: oneEditor, `a\\[`: oneEditor, "[z-a]]": oneEditor, "seals": oneEditor, "time": oneEditor,
		"service_keys": oneEditor, times(200, "a"): oneEditor,
	}).with(seals("file "+someHash+" a"))))
	for _, name := range []string{"a/b/c", "a/", "a@1", "a b", "[a", "[]", "[^]", "[a-]", `a\\`, times(201, "a")} {
		b.refuse(name, b.second(rules(members{name: oneEditor})))
	}

	b.rule("rule-text", malformed, "")
	b.accept("every role", b.second(rules(members{"default": "1000 of role:catalog-maintainer + 1 of role:editor + " +
		"1 of role:mirror-operator + 1 of role:ratifier + 1 of role:root"})))
	for _, rule := range []string{
		"", "0 of role:editor", "1001 of role:editor", "01 of role:editor", "1 of role:Editor", "1 of role:service",
		"2 of 3 of role:editor", "1 of role:root + 1 of role:editor", "1 of role:root + 1 of role:root",
		"1 of role:editor+1 of role:root",
	} {
		b.refuse(quote(rule), b.second(rules(members{"default": rule})))
	}
}

func (b *builder) signatureFormVectors() {
	value := b.parts.expand(b.first.signatures[0]["value"])
	fingerprint := b.alice.fingerprint()
	b.rule("signature-form", malformed, "")
	loose := " SHA256:" + strings.ToUpper(fingerprint[:8]) + ` \n` + fingerprint[8:]
	b.accept("a fingerprint as a person might type it", b.signatureWith(members{"fingerprint": quote(loose)}))
	b.accept("an unused bit is set", b.signatureWith(members{"value": withUnusedBitSet(value)}))
	b.refuse("a short fingerprint", b.signatureWith(members{"fingerprint": quote(fingerprint[:16])}))
	b.refuse("no padding", b.signatureWith(members{"value": strings.ReplaceAll(value, "=", "")}))
	b.refuse("a line break", b.signatureWith(members{"value": value[:65] + `\n` + value[65:]}))
}

func manySeals(count int) members { return members{"seals": numbered(count, `"git `+someHash+` #"`)} }

func (b *builder) subjectVectors() {
	file := "file " + someHash + " "
	ledger := "ledger " + someHash + " "
	b.rule("subject", malformed, "entry 1")
	b.accept("spaces, and 1,024 bytes", b.second(seals(file+" ", file+"a b", file+times(512, "é"))))
	b.accept("characters that JSON escapes", b.second(seals(file+`\u0000\n`, file+`a\",\"b`, file+`a\"]`, file+`b\\`)))
	b.accept("characters that it need not escape", b.second(seals(file+"<&/\x7f\u2028", file+`\u00e9\/`)))
	b.refuse("1,025 bytes", b.second(seals(file+times(512, "é")+"a")))
	b.refuse("no name", b.second(seals(file)))
	b.refuse("another kind", b.second(seals("atom "+someHash+" a")))
	b.refuse("upper-case hex", b.second(seals("file "+strings.ToUpper(someHash)+" a")))
	b.refuse("two spaces", b.second(seals("file  "+someHash+" a")))
	b.refuse("a short hash in a withdrawal", b.second(withdrawal("file "+someHash[1:]+" a", "bad")))

	b.rule("ledger-subject", malformed, "LEDGER@SIZE")
	b.accept("both ends", b.second(seals(ledger+"A.z_0-9@1", ledger+times(200, "a")+"@9223372036854775807")))
	for _, name := range []string{
		"audit", "audit@0", "audit@01", "audit@9223372036854775808", "a:b@1", times(201, "a") + "@1",
	} {
		b.refuse(name, b.second(seals(ledger+name)))
	}

	b.rule("subject-order", malformed, "repeated or out of order")
	b.accept("the order of UTF-8", b.second(seals(file+"\uff5e", file+"🔑")))
	b.refuse("the order of UTF-16", b.second(seals(file+"🔑", file+"\uff5e")))
	b.refuse("a seal twice", b.second(seals(file+"a", file+"a")))
	b.refuse("a withdrawal twice", b.second(members{"withdrawals": numbered(2, `{"reason":"#","subject":"`+file+`a"}`)}))
	both := seals(file + "a").with(withdrawal(file+"a", "bad"))
	b.accept("a subject in both lists of two records", b.after(b.after(b.first, both), both).vector())

	b.rule("seal-count", malformed, "200000 seals")
	b.accept("200,000 seals", b.second(manySeals(200_000))).Large = true
	b.refuse("200,001 seals", b.second(manySeals(200_001))).Large = true

	b.rule("withdrawal-reason", malformed, "reason must be")
	b.accept("1,024 bytes of no-break spaces", b.second(withdrawal(file+"a", times(512, "\u00a0"))))
	b.refuse("1,025 bytes", b.second(withdrawal(file+"a", times(1025, "a"))))
	b.refuse("only white space", b.second(withdrawal(file+"a", ` \t\r\n`)))
}
