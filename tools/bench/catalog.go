package main

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"io"
	"os"
	"path"
	"time"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// startCatalog starts a catalog whose maintainer is the key "release", and makes
// minisign a key.
func (b *bench) startCatalog() (maintainer key.Signer, pin string) {
	maintainer = b.newKey("release", key.MLDSA65)
	b.run("keyturn", "init", "--name", "bench", "--key", "release")
	b.run("minisign", "-G", "-W", "-p", ".minisign.pub", "-s", ".minisign.key")
	return maintainer, b.readHistory().Pin().String()
}

func (b *bench) readHistory() *trust.History {
	return must(catalog.Open(b.dir, catalog.Options{})).History()
}

// minisign signs a file with minisign, and returns the command that verifies it.
func (b *bench) minisign(file string) (verify []string) {
	b.run("minisign", "-S", "-s", ".minisign.key", "-m", file)
	return []string{"minisign", "-V", "-q", "-p", ".minisign.pub", "-m", file}
}

const atomTOML = `id           = "bench/design-spec/spec-%d"
version      = "1.0.0"
content_hash = ""
lifecycle    = "draft"
created_at   = "2026-05-24T00:00:00Z"

[spec]
class   = "design-spec"
title   = "Specification %[1]d"
summary = "One of many generated specifications."
authors = ["bench"]
asset   = "spec.md"
`

// writeAtom writes an unsigned atom with the number i into the catalog at root.
func (b *bench) writeAtom(root string, i int, asset []byte) {
	dir := fmt.Sprintf("%s/compositions/design-spec/spec-%d@1.0.0", root, i)
	b.write(path.Join(dir, "atom.toml"), fmt.Appendf(nil, atomTOML, i))
	b.write(path.Join(dir, "spec.md"), asset)
}

// atoms signs many atoms with two keys, verifies them, and rotates one of the keys.
func atoms(b *bench) {
	_, pin := b.startCatalog()
	b.newKey("docs", key.MLDSA65)
	b.run("keyturn", "keys", "add", "docs", "--role", "editor")
	n := b.scaled(10_000)
	body := bytes.Repeat([]byte("A line of a specification, sixty-four bytes long with its end. \n"), 64)
	for i := range n {
		b.writeAtom(".", i, fmt.Appendf(nil, "# %d\n%s", i, body))
	}
	var peak float64
	took := fastest(1, func() { peak = b.peakMiB("keyturn", "sign", "compositions", "--key", "release", "--key", "docs") })
	b.target(peak < 400*max(b.scale, 1),
		"sign %d atoms of 4 KiB, two ML-DSA-65 keys, each write synced: %s, %.0f MiB (target 400 MiB for 10,000)",
		n, ms(took), peak)

	verify := []string{"keyturn", "verify", "compositions", "--pin", pin}
	took = b.time(7, verify...)
	baseline := yardstick()
	rate := perSecond(n, took)
	b.target(rate >= 0.6*baseline,
		"verify them: %s, %.0f a second = %.2f B (B = %.0f; target 0.6 B), %.0f MiB",
		ms(took), rate, rate/baseline, baseline, b.peakMiB(verify...))

	b.write("peer.md", body)
	peer := perSecond(1, b.time(200, b.minisign("peer.md")...))
	b.info("minisign, a process for each file, one Ed25519 signature: %.0f a second = %.2f B", peer, peer/baseline)

	var cpu time.Duration
	took = fastest(1, func() { cpu = b.run("keyturn", "keys", "rotate", "docs") })
	b.run(verify...)
	b.info("rotate the editor's key and re-sign them, one scrypt for the new key included: %s, %.1f cores busy",
		ms(took), ratio(cpu, took))
}

// files verifies one large file, beside openssl and minisign.
func files(b *bench) {
	_, pin := b.startCatalog()
	size := b.scaled(1 << 30)
	f := must(os.Create(b.path("large.bin")))
	must(io.CopyN(f, rand.Reader, int64(size)))
	check(f.Sync())
	check(f.Close())
	b.run("keyturn", "sign", "large.bin")

	verify := []string{"keyturn", "verify", "large.bin", "--pin", pin}
	took := b.time(5, verify...)
	peak := b.peakMiB(verify...)
	openssl := b.time(5, "openssl", "dgst", "-sha256", "large.bin")
	minisign := b.time(3, b.minisign("large.bin")...)
	b.target(ratio(took, openssl) <= 0.8 && peak < 32,
		"verify %d MiB: %s = %.2f times openssl (%s), %.2f times minisign (%s), %.0f MiB "+
			"(target: 0.8 times openssl, 32 MiB)",
		size>>20, ms(took), ratio(took, openssl), ms(openssl), ratio(took, minisign), ms(minisign), peak)
}
