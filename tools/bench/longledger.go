package main

import (
	"strconv"
	"time"

	"github.com/keyturn/keyturn/key"
)

// A cost is what one process took.
type cost struct{ wall, cpu time.Duration }

// longLedger compares the commands that need not read a whole ledger with one that does.
func longLedger(b *bench) {
	const added = 1000
	n := b.scaled(1_000_000)
	b.newKey("long", key.Ed25519)
	b.exportKey("long", "long.jwks")
	b.writeEvents("long", n)
	b.appendEvents("long")
	b.writeEvents("long", added)

	verify := []string{"keyturn", "chain", "verify", "long.jsonl", "--trust", "long.jwks"}
	resume := []string{"keyturn", "chain", "verify", "long.jsonl", "--trust", "long.jwks", "--state", "state.json"}
	head := []string{"keyturn", "chain", "head", "long.jsonl", "--key", "long"}
	full := b.cheapest(2, func() {}, verify...)
	b.info("verify %d entries: %s, %s of CPU", n, ms(full.wall), ms(full.cpu))
	first := b.cheapest(1, func() {}, resume...)
	b.info("the first verify --state: %s, %s of CPU", ms(first.wall), ms(first.cpu))
	first = b.cheapest(1, func() {}, head...)
	b.info("the first head: %s, %s of CPU", ms(first.wall), ms(first.cpu))
	b.write("old.json", must(b.command(head...).Output()))

	compare := func(name string, before func(), args ...string) {
		c := b.cheapest(3, before, args...)
		b.target(ratio(c.wall, full.wall) <= 0.05, "%s: %s = %.2f%% of that, and %.2f%% of its CPU (target 5%%)",
			name, ms(c.wall), 100*ratio(c.wall, full.wall), 100*ratio(c.cpu, full.cpu))
	}
	grow := func() { b.appendEvents("long") }
	compare("verify --state after 1,000 more", grow, resume...)
	b.run(head...)
	compare("head after 1,000 more", grow, head...)
	b.write("head.json", must(b.command(head...).Output()))
	compare("prove an entry", func() {},
		"keyturn", "chain", "prove", "long.jsonl", "--head", "head.json", "--sequence", strconv.Itoa(n/2+1))
	compare("prove consistency", func() {},
		"keyturn", "chain", "prove", "long.jsonl", "--head", "head.json", "--old-head", "old.json")
	compare("log --tail 5", func() {}, "keyturn", "chain", "log", "long.jsonl", "--tail", "5")

	for _, command := range []string{"log", "export"} {
		peak := b.peakMiB("keyturn", "chain", command, "long.jsonl", "--json")
		b.target(peak < 64, "%s --json: %.0f MiB (target 64 MiB)", command, peak)
	}
}

// cheapest returns the least that a process took in several runs, each of which follows a call of before.
func (b *bench) cheapest(runs int, before func(), args ...string) cost {
	var least cost
	for i := range runs {
		before()
		start := time.Now()
		cpu := b.run(args...)
		wall := time.Since(start)
		if i == 0 || wall < least.wall {
			least = cost{wall: wall, cpu: cpu}
		}
	}
	return least
}
