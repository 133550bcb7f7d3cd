package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

func init() {
	suites["atoms"] = atoms
	suites["files"] = files
	suites["history"] = history
}

// startCatalog starts a catalog whose maintainer is the key "release", and makes
// minisign a key. It returns the maintainer and the pin.
func (b *bench) startCatalog() (key.Signer, string) {
	maintainer := b.newKey("release", key.MLDSA65)
	b.run("keyturn", "init", "--name", "bench", "--key", "release")
	b.run("minisign", "-G", "-W", "-p", ".minisign.pub", "-s", ".minisign.key")
	return maintainer, b.history().Pin().String()
}

const historyFile = "ATOMS.history.jsonl"

// history returns the key history of the suite's catalog.
func (b *bench) history() *trust.History {
	return must(catalog.Open(b.dir, catalog.Options{})).History()
}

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

func atoms(b *bench) {
	_, pin := b.startCatalog()
	b.newKey("docs", key.MLDSA65)
	b.run("keyturn", "keys", "add", "docs", "--role", "editor")
	n := b.scaled(10_000)
	body := bytes.Repeat([]byte("A line of a specification, sixty-four bytes long with its end. \n"), 64)
	for i := range n {
		dir := fmt.Sprintf("compositions/design-spec/spec-%d@1.0.0/", i)
		b.write(dir+"atom.toml", fmt.Appendf(nil, atomTOML, i))
		b.write(dir+"spec.md", fmt.Appendf(nil, "# %d\n%s", i, body))
	}
	took := b.time(1, "keyturn", "sign", "compositions", "--key", "release", "--key", "docs")
	b.info("sign %d atoms of 4 KiB, two ML-DSA-65 keys, each write synced: %s", n, ms(took))

	verify := []string{"keyturn", "verify", "compositions", "--pin", pin}
	took, yard := b.time(7, verify...), yardstick()
	rate := float64(n) / took.Seconds()
	b.target(rate >= 0.6*yard, "verify them: %s, %.0f a second = %.2f B (B = %.0f; target 0.6 B), %.0f MiB", ms(took), rate, rate/yard, yard, b.peakMiB(verify...))
	b.write("peer.md", body)
	peer := 1 / b.time(200, b.minisign("peer.md")...).Seconds()
	b.info("minisign, a process for each file, one Ed25519 signature: %.0f a second = %.2f B", peer, peer/yard)

	var cpu time.Duration
	took = fastest(1, func() { cpu = b.run("keyturn", "keys", "rotate", "docs") })
	b.run(verify...)
	b.info("rotate the editor's key and re-sign them, one scrypt for the new key included: %s, %.1f cores busy", ms(took), cpu.Seconds()/took.Seconds())
}

func files(b *bench) {
	_, pin := b.startCatalog()
	size := b.scaled(1 << 30)
	f := must(os.Create(b.path("large.bin")))
	must(io.CopyN(f, rand.Reader, int64(size)))
	check(f.Sync())
	check(f.Close())
	b.write("small.txt", []byte("release 1.0\n"))
	b.run("keyturn", "sign", "large.bin", "small.txt")

	verify := []string{"keyturn", "verify", "large.bin", "--pin", pin}
	took, peak := b.time(5, verify...), b.peakMiB(verify...)
	openssl, minisign := b.time(5, "openssl", "dgst", "-sha256", "large.bin"), b.time(3, b.minisign("large.bin")...)
	b.target(took <= openssl && peak < 32, "verify %d MiB: %s = %.2f times openssl (%s), %.2f times minisign (%s), %.0f MiB (target: openssl, 32 MiB)",
		size>>20, ms(took), ratio(took, openssl), ms(openssl), ratio(took, minisign), ms(minisign), peak)

	took, minisign = b.time(200, "keyturn", "verify", "small.txt", "--pin", pin), b.time(200, b.minisign("small.txt")...)
	b.target(took <= 5*minisign, "verify one small file: %s = %.1f times minisign (%s; target 5)", ms(took), ratio(took, minisign), ms(minisign))
}

func ratio(a, b time.Duration) float64 { return a.Seconds() / b.Seconds() }

// history grows a history in which every record is a rotation, and verifies one
// file through it as a downloader does, without ATOMS.yml.
func history(b *bench) {
	current, pin := b.startCatalog()
	b.write("app.txt", []byte("release 1.0\n"))
	h := b.history()
	lines := must(os.ReadFile(b.path(historyFile)))
	check(os.Remove(b.path("ATOMS.yml")))
	measure := func(name string) time.Duration {
		b.write(historyFile, lines)
		b.run("keyturn", "sign", "app.txt", "--key", name)
		return b.time(7, "keyturn", "verify", "app.txt", "--pin", pin)
	}
	base := measure("release")
	var added []time.Duration
	n := b.scaled(1000)
	for _, records := range []int{n, 2 * n} {
		name := fmt.Sprint("key", records)
		for h.Head().Version < records {
			var next key.Signer = must(key.Generate(key.MLDSA65))
			if h.Head().Version == records-1 {
				next = b.newKey(name, key.MLDSA65)
			}
			record := rotationRecord(h, current, next)
			h, current, lines = must(h.Extend(record)), next, append(append(lines, must(record.Bytes())...), '\n')
		}
		added = append(added, measure(name)-base)
	}
	b.target(added[0].Seconds() < 0.5*b.scale, "%d records add %s to a verification (target 0.5 s for 1,000)", n, ms(added[0]))
	b.target(ratio(added[1], added[0]) < 2.5, "%d records add %s = %.1f times that (linear: 2)", 2*n, ms(added[1]), ratio(added[1], added[0]))
}

func rotationRecord(h *trust.History, old, next key.Signer) *trust.Record {
	policy, now := h.Policy(), time.Now()
	entry, _ := policy.Key(old.Public().ID())
	entry.Revoked = true
	entry.RevokedAt = now
	entry.Reason = trust.Retired
	check(policy.Update(entry))

	successor := trust.NewKey(next.Public(), trust.Maintainer)
	successor.Backend = "file"
	successor.CreatedAt = now.UTC().Truncate(time.Second)
	check(policy.Add(successor))

	record := must(h.Propose(policy, time.Time{}, now))
	check(record.Sign(context.Background(), old))
	check(record.Sign(context.Background(), next))
	return record
}
