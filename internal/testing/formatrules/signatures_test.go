package formatrules

import (
	"crypto/sha256"
	"encoding/pem"
	"fmt"
	"strings"
)

// This file has the examples for docs/signatures.md, apart from those about atoms.

const (
	fileName    = "app.tgz"
	fileContent = "release\n"
	ktsig       = fileName + ".ktsig"
	unmet       = "quorum-unmet"
)

var fileSubject = "file " + hexHash(fileContent) + " " + fileName

func signatureVectors(b *builder) {
	b.documentVectors()
	b.tableVectors()
	b.standingVectors()
	b.verdictVectors()
	b.headerVectors()
	b.gitVectors()
	b.atomFileVectors()
	b.atomLimitVectors()
	b.envelopeVectors()
	b.placeVectors()
	b.payloadVectors()
	b.quorumVectors()
}

// A claim is what a table says, in the form that is signed.
type claim struct {
	format   string
	subject  string // as JSON
	signedAt string
}

func (b *builder) table(s *signer, c claim) members {
	table := members{
		"algorithm":   quote(s.algorithm),
		"fingerprint": quote(s.fingerprint()),
		"signed_at":   quote(c.signedAt),
	}
	statement := table.with(members{"key_id": quote(s.id), "subject": quote(hexHash(b.canonical(c.subject)))})
	table["value"] = quote(b.share("signature", s.sign(c.format+"\x00"+statement.String())))
	return table
}

func section(id string, table members) string {
	return "[signature." + quote(id) + "]\n" + table.toml()
}

func (b *builder) sections(c claim, signers []*signer) (text string) {
	for _, s := range signers {
		text += section(s.id, b.table(s, c))
	}
	return text
}

var fileHeader = members{"catalog": `"acme"`, "name": quote(fileName), "sha256": quote(hexHash(fileContent))}

var fileClaim = claim{format: "keyturn-file-v1", subject: fileHeader.String(), signedAt: now}

func (b *builder) target(h history, kind, path string, files map[string]string) *vector {
	files[historyFile] = b.share("history", h.text())
	return &vector{Kind: kind, Target: path, Files: files}
}

// fileWith returns the plain file, with those tables in its signature file.
func (b *builder) fileWith(h history, tables string) *vector {
	document := "format = \"keyturn-file-v1\"\n" + fileHeader.toml() + tables
	return b.target(h, "file", fileName, map[string]string{fileName: fileContent, ktsig: document})
}

func (b *builder) file(h history, signers ...*signer) *vector {
	return b.fileWith(h, b.sections(fileClaim, signers))
}

func (b *builder) validFile() *vector { return b.file(b.first, b.alice) }

// fileAnd returns a valid file with more text at the end of its signature file.
func (b *builder) fileAnd(more string) *vector {
	v := b.validFile()
	v.Files[ktsig] += more
	return v
}

func (b *builder) documentVectors() {
	b.rule("document-present", "unsigned", "no signature file")
	delete(b.refuse("a plain file", b.validFile()).Files, ktsig)
	b.refusedAs("no-atom-toml", "")
	delete(b.refuse("an atom", b.atomWith(nil)).Files, atomTOML)

	b.rule("document-size", "too-large", "8388608 bytes")
	document := b.parts.expand(b.validFile().Files[ktsig])
	b.accept("8 MiB", b.fileAnd(times(8<<20-len(document), " "))).Large = true
	b.refuse("one byte more", b.fileAnd(times(8<<20-len(document)+1, " "))).Large = true

	b.rule("document-encoding", "bad-encoding", "")
	b.accept("UTF-8 with a mark", b.validFile().edited(ktsig, "format", "\ufeffformat"))
	b.accept("UTF-16 without a mark", b.validFile()).UTF16 = map[string]string{ktsig: "be"}
	b.refuse("Latin-1 in a comment", b.fileAnd("# caf<<0xe9>>\n"))

	b.rule("toml", "bad-toml", "")
	withCRLF := b.accept("CRLF", b.validFile())
	withCRLF.Files[ktsig] = strings.ReplaceAll(withCRLF.Files[ktsig], "\n", "\r\n")
	inline := strings.ReplaceAll(b.table(b.alice, fileClaim).toml(), "\n", ",\n")
	b.accept("an inline table on several lines", b.fileWith(b.first, "signature.alice = {\n"+inline+"}"))
	b.refuse("a table twice", b.file(b.first, b.alice, b.alice))
	b.refuse("a key twice", b.fileAnd("signed_at = "+quote(now)))
	b.refuse("a lone CR", b.fileAnd("\r\r\n"))

	b.rule("toml-marks", "too-large", "500000 commas")
	room := 500_000 - strings.Count(document, ".") - strings.Count(document, "[")
	b.accept("500,000, most of them in a comment", b.fileAnd("# "+times(room, ",")))
	b.refuse("one more", b.fileAnd("# {"+times(room, ",")))

	b.rule("signature-tables", "bad-signature-table", "")
	b.refuse("a string beside a table", b.fileAnd("[signature]\nnote = \"x\"\n"))
	b.refuse("an array of tables", b.validFile().edited(ktsig, `[signature."alice"]`, "[[signature]]"))

	b.rule("signature-count", "too-large", "limit is 256")
	b.accept("256 tables", b.fileAnd(times(255, "[signature.k#]\n")))
	b.refuse("257 tables", b.fileAnd(times(256, "[signature.k#]\n")))
}

// statusRule starts the examples of a rule for tables. It returns the function that adds a refused one.
func (b *builder) statusRule(label, status string) func(about string, v *vector) {
	b.rule(label, unmet, "")
	return func(about string, v *vector) { b.refuse(about, v).Status = status }
}

func (b *builder) tableVectors() {
	table := b.table(b.alice, fileClaim)
	with := func(changes members) *vector { return b.fileWith(b.first, section("alice", table.with(changes))) }
	claiming := func(c claim) *vector { return with(b.table(b.alice, c)) }
	signedAs := func(change func(*signer)) *vector {
		other := *b.alice
		change(&other)
		return b.file(b.first, &other)
	}

	refuse := b.statusRule("known-key", "unknown-key")
	refuse("a stranger", b.file(b.first, b.bob))
	refuse("a fingerprint for an id", signedAs(func(s *signer) { s.id = s.fingerprint() }))
	refuse("an id in upper case", signedAs(func(s *signer) { s.id = "ALICE" }))
	refuse("a service key", b.file(b.after(b.first, services(b.bob.service("artifact")), b.bob), b.bob))

	refuse = b.statusRule("table-members", "malformed")
	for _, name := range []string{"algorithm", "fingerprint", "signed_at", "value"} {
		refuse("no "+name, with(members{name: ""}))
	}
	refuse("a fifth member", with(members{"note": `"x"`}))
	refuse("a native time", with(members{"signed_at": now}))

	refuse = b.statusRule("value-form", "malformed")
	value := b.parts.expand(table["value"])
	b.accept("line breaks", with(members{"value": `"\r\n` + table["value"][1:]}))
	refuse("a space", with(members{"value": `" ` + table["value"][1:]}))
	refuse("no padding", with(members{"value": strings.ReplaceAll(value, "=", "")}))
	refuse("an unused bit is set", with(members{"value": withUnusedBitSet(value)}))

	refuse = b.statusRule("signed-at", "malformed")
	for _, at := range []string{"9999-12-31T23:59:59.0000000000-23:59", "0000-01-01T00:00:00-00:00"} {
		b.accept(at, claiming(claim{fileClaim.format, fileClaim.subject, at}))
	}
	for _, at := range []string{
		"2026-12-20", "2026-12-20t09:30:00z", "2026-12-20T9:30:00Z", "2026-12-20T09:30:00,5Z",
		"2026-12-20T09:30:00+24:00", "2016-12-31T23:59:60Z",
	} {
		refuse(at, claiming(claim{fileClaim.format, fileClaim.subject, at}))
	}

	refuse = b.statusRule("same-key", "key-mismatch")
	loose := quote(` SHA256:` + strings.ToUpper(b.alice.fingerprint()) + `\u00a0`)
	b.accept("other case, and spaces around", with(members{"algorithm": `" ml-dsa-44\t"`, "fingerprint": loose}))
	refuse("another algorithm", signedAs(func(s *signer) { s.algorithm = "ML-DSA-65" }))
	refuse("another fingerprint", signedAs(func(s *signer) { s.public = b.bob.public }))
	refuse("a space after the prefix", with(members{"fingerprint": quote("sha256: " + b.alice.fingerprint())}))

	refuse = b.statusRule("verifies", "bad-signature")
	refuse("another time", with(members{"signed_at": quote(soon)}))
	refuse("an atom's format", claiming(claim{"keyturn-atom-v1", fileClaim.subject, now}))
	refuse("an empty value", with(members{"value": `""`}))
	b.refuse("an atom has gained a hidden file", b.atomWith(nil)).Files[atomFolder+"/.hidden"] = ""
}

// withBob returns a history in which bob is a second maintainer, with changes to the entry.
func (b *builder) withBob(changes members) history {
	return b.after(b.first, keys(b.bob.entry(maintainer).with(changes)), b.bob)
}

func (b *builder) standingVectors() {
	refuse := b.statusRule("not-revoked", "revoked")
	later := revokedAs("retired").with(members{"revoked_at": `"2099-01-01T00:00:00Z"`})
	refuse("revoked with a date to come", b.file(b.withBob(later), b.bob))

	refuse = b.statusRule("accepted-algorithm", "algorithm-refused")
	middle := b.newSigner("middle", "ML-DSA-65")
	refuse("ML-DSA-65 is not listed", b.file(b.after(b.first, keys(middle.entry(maintainer)), middle), middle))

	refuse = b.statusRule("has-public-key", "no-public-key")
	listed := b.after(b.first, keys(b.bob.listed(maintainer)))
	refuse("a sound table", b.file(listed, b.bob))
	refuse("an empty table", b.fileWith(listed, "[signature.bob]\n"))

	refuse = b.statusRule("not-expired", "expired")
	b.accept("a second is left, and created_at is to come",
		b.file(b.withBob(members{"expires_at": quote(soon), "created_at": quote(soon)}), b.bob)).Status = "ok"
	refuse("it expires at this instant", b.file(b.withBob(members{"expires_at": quote(now)}), b.bob))
}

func (b *builder) verdictVectors() {
	stolen := b.withBob(revokedAs("compromised"))
	sealed := b.after(stolen, seals(fileSubject, commitSubject).with(rules(members{"file": "2 of role:root"})))
	otherName := strings.Replace(fileSubject, fileName, "other.tgz", 1)

	b.rule("withdrawn", "withdrawn", "")
	withdrawn := b.after(b.first, withdrawal(fileSubject, "bad"))
	b.accept("the same bytes under another name", b.file(b.after(b.first, withdrawal(otherName, "bad")), b.alice))
	b.refuse("signed, and sealed afterwards", b.file(b.after(withdrawn, seals(fileSubject)), b.alice))
	b.refuse("a commit, under any label", b.commit(b.after(b.first, withdrawal(commitSubject, "bad")), b.alice, nil))

	b.rule("sealed", unmet, "")
	b.accept("a revoked key, and an unmet rule", b.file(sealed, b.bob)).Status = "revoked"
	b.accept("a commit by a revoked key", b.commit(sealed, b.bob, nil))
	b.refuse("a stranger's signature", b.file(sealed, b.carol))
	b.refuse("a damaged signature", b.file(sealed, b.bob).edited(ktsig, now, soon))
	b.refusedAs("unsigned", "")
	b.refuse("no signature", b.file(sealed))

	b.rule("strict", "unknown-key", "")
	b.accept("a stranger's signature is a warning", b.file(b.first, b.alice, b.bob))
	b.refuse("a stranger's signature", b.file(b.first, b.alice, b.bob)).Strict = true
	b.accept("a revoked key on a sealed file", b.file(sealed, b.bob)).Strict = true
	replacesBob := members{"replaces": `"bob"`}
	carol := b.carol.listed("root")
	rotate := func(reason string, aliceHas, carolHas members) *vector {
		changes := keys(b.alice.listed(maintainer).with(aliceHas), carol.with(carolHas))
		v := b.file(b.after(b.withBob(revokedAs(reason)), changes), b.alice, b.bob)
		v.Strict = true
		return v
	}
	b.accept("a retired key beside its successor's successor",
		rotate("retired", members{"replaces": `"carol"`}, replacesBob))
	b.refusedAs("revoked", "")
	b.refuse("a lost key beside its successor", rotate("lost", replacesBob, nil))
	b.refuse("a later key replaces it too", rotate("retired", replacesBob, replacesBob))
}

func (b *builder) headerVectors() {
	edited := func(from, to string) *vector { return b.validFile().edited(ktsig, from, to) }
	hash := hexHash(fileContent)

	b.rule("file-format", "bad-signature-file", "the format")
	b.refuse("no format", edited("format", "# format"))
	b.refuse("an atom's format", edited("keyturn-file-v1", "keyturn-atom-v1"))
	b.refusedAs("newer-format", "")
	b.refuse("a later format", edited("keyturn-file-v1", "keyturn-file-v2"))

	b.rule("file-members", "bad-signature-file", "missing or not a string")
	for _, name := range []string{"catalog", "name", "sha256"} {
		b.refuse("no "+name, edited(name, "# "+name))
	}
	b.refuse("a number", edited(`"acme"`, "1"))
	b.refusedAs("bad-signature-file", "no signature covers")
	b.refuse("another table", b.fileAnd("[note]\n"))

	b.rule("file-header", "hash-mismatch", "")
	b.accept("a hash with a prefix, in upper case", edited(hash, " SHA256:"+strings.ToUpper(hash)))
	linked := b.accept("a symbolic link", b.validFile())
	linked.Links = map[string]string{fileName: "other.tgz"}
	linked.Files["other.tgz"] = fileContent
	delete(linked.Files, fileName)
	b.refuse("another hash", edited(hash, someHash))
	b.refusedAs("wrong-catalog", "")
	b.refuse("another catalog", edited("acme", "Acme"))
	b.refusedAs("name-mismatch", "")
	b.refuse("another name", edited(fileName, "dist/"+fileName))
}

const (
	commitContent = "tree 4b825dc642cb6eb9a060e54bf8d69288fbee4904\n\nStart\n"
	commitPEM     = "commit.pem"
)

var commitSubject = "git " + hexHash(commitContent) + " any label"

// commit returns a signed commit, with changes to the JSON object in its signature.
func (b *builder) commit(h history, s *signer, changes members) *vector {
	digest := sha256.Sum256([]byte(commitContent))
	body := members{
		"format":      `"keyturn-commit-v1"`,
		"fingerprint": quote(s.fingerprint()),
		"value":       quote(s.sign("keyturn-commit-v1\x00" + string(digest[:]))),
	}.with(changes)
	const blockType = "SIGNED MESSAGE"
	block := string(pem.EncodeToMemory(&pem.Block{Type: blockType, Bytes: []byte(body.String())}))
	lines := block[strings.Index(block, "\n")+1 : strings.Index(block, "-----END")]
	armoured := fmt.Sprintf("-----BEGIN %s-----\n%s-----END %[1]s-----\n", blockType, b.share("armour", lines))
	return b.target(h, "git", "commit", map[string]string{"commit": commitContent, commitPEM: armoured})
}

func (b *builder) gitVectors() {
	with := func(changes members) *vector { return b.commit(b.first, b.alice, changes) }

	b.rule("git-armour", "malformed", "")
	b.accept("text before it", with(nil).edited(commitPEM, "-----BEGIN", "hello\n-----BEGIN"))
	b.accept("a header", with(nil).edited(commitPEM, "-----\n", "-----\r\nNote: x\r\n\r\n"))
	b.refuse("another type", with(nil).edited(commitPEM, "SIGNED", "PGP").edited(commitPEM, "SIGNED", "PGP"))
	b.refuse("another block first",
		with(nil).edited(commitPEM, "-----BEGIN", "-----BEGIN X-----\n-----END X-----\n-----BEGIN"))

	b.rule("git-json", "malformed", "")
	loose := quote("sha256: " + strings.ToUpper(b.alice.fingerprint()))
	b.accept("another member, and a loose fingerprint", with(members{"note": "1", "fingerprint": loose}))
	b.refuse("no format", with(members{"format": ""}))
	b.refuse("a repeated member", with(members{"note": `1,"note":1`}))
	b.refuse("a value that is not base64", with(members{"value": `"*"`}))
	b.refusedAs("newer-format", "")
	b.refuse("a later format", with(members{"format": `"keyturn-commit-v2"`}))

	b.rule("git-key", "unknown-key", "")
	mirror := keys(b.bob.entry("mirror-operator")).with(rules(members{"default": "2 of role:root"}))
	b.accept("any role, whatever the rules", b.commit(b.after(b.first, mirror, b.bob), b.bob, nil))
	b.refuse("a stranger", b.commit(b.first, b.bob, nil))
	b.refuse("a service key", b.commit(b.after(b.first, services(b.bob.service("artifact")), b.bob), b.bob, nil))

	b.rule("verifies", "bad-signature", "")
	b.refuse("a commit was changed", with(nil).edited("commit", "Start", "Stop"))
	b.rule("not-revoked", "revoked", "")
	b.refuse("a commit", b.commit(b.withBob(revokedAs("compromised")), b.bob, nil))
}
