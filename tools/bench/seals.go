package main

import (
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/trust"
)

// seals verifies one file as a downloader does, without ATOMS.yml, before and after the
// history seals many releases.
func seals(b *bench) {
	const runs = 21
	maintainer, pin := b.startCatalog()
	content := []byte("release 1.0\n")
	b.write("app.txt", content)
	b.run("keyturn", "sign", "app.txt")
	h := &growingHistory{
		history:    b.readHistory(),
		maintainer: maintainer,
		lines:      must(os.ReadFile(b.path(maintain.HistoryFile))),
	}
	check(os.Remove(b.path(maintain.ManifestFile)))
	verify := []string{"keyturn", "verify", "app.txt", "--pin", pin}
	base, baseCPU := b.timeWithCPU(runs, verify...)

	n := b.scaled(100_000)
	h.seal(append(releaseSubjects(n-1), fileSubject("app.txt", content)))
	h.rotateTo(b.newKey("successor", maintainer.Public().Algorithm())) // so that the file needs its seal
	b.write(maintain.HistoryFile, h.lines)
	took, cpu := b.timeWithCPU(runs, verify...)

	hashing := fastest(runs, func() { sha256.Sum256(h.lines) })
	cost := ratio(took-base, hashing)
	b.target(cost < 20,
		"%d sealed entries add %s to a verification = %.1f times SHA-256 of the history in memory (%.1f MB, %s; target 20)",
		n, ms(took-base), cost, float64(len(h.lines))/1e6, ms(hashing))
	b.info("in CPU time they add %s = %.1f times; %.0f MiB",
		ms(cpu-baseCPU), ratio(cpu-baseCPU, hashing), b.peakMiB(verify...))
}

// timeWithCPU is [bench.time], and also returns the least CPU time of any run.
func (b *bench) timeWithCPU(runs int, args ...string) (took, cpu time.Duration) {
	var cpuTimes []time.Duration
	took = fastest(runs, func() { cpuTimes = append(cpuTimes, b.run(args...)) })
	return took, slices.Min(cpuTimes)
}

// releaseSubjects returns n files, named as a project names its builds for several platforms.
func releaseSubjects(n int) []trust.Subject {
	platforms := []string{
		"linux_amd64.tar.gz", "linux_arm64.tar.gz", "linux_amd64.deb", "linux_x86_64.rpm",
		"darwin_amd64.tar.gz", "darwin_arm64.tar.gz", "windows_amd64.zip", "sbom.spdx.json",
	}
	subjects := make([]trust.Subject, n)
	for i := range subjects {
		release := i / len(platforms)
		name := fmt.Sprintf("acme-server_%d.%d.%d_%s", release/1000, release/20%50, release%20, platforms[i%len(platforms)])
		subjects[i] = fileSubject(name, []byte(name))
	}
	return subjects
}

func fileSubject(name string, content []byte) trust.Subject {
	return trust.Subject{Kind: trust.FileSubject, Name: name, SHA256: fmt.Sprintf("%x", sha256.Sum256(content))}
}

func (h *growingHistory) seal(subjects []trust.Subject) {
	record := must(h.history.ProposeChange(trust.Proposal{Policy: h.history.Policy(), Seals: subjects}, time.Now()))
	check(record.Sign(context.Background(), h.maintainer))
	h.extend(record)
}
