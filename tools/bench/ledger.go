package main

import (
	"bufio"
	"fmt"
	"os"
	"time"

	"github.com/keyturn/keyturn/key"
)

const eventLine = `{"event_type":"order.updated","actor":"service/orders",` +
	`"payload":{"order":%d,"state":"shipped","items":["a","b"],"total":12.5}}` + "\n"

// ledgers appends to and verifies an Ed25519 ledger, and then a hybrid one.
func ledgers(b *bench) {
	n := b.scaled(200_000)
	took := b.fillLedger("classical", key.Ed25519, n)
	baseline := yardstick()
	rate := perSecond(n, took)
	b.target(rate >= 2*baseline,
		"append %d Ed25519 entries, durably: %s, %.0f a second = %.2f B (B = %.0f; target 2 B)",
		n, ms(took), rate, rate/baseline, baseline)
	b.verifyLedger("classical", n, 6)

	n = b.scaled(20_000)
	took = b.fillLedger("hybrid", key.Hybrid, n)
	b.info("append %d hybrid entries, durably: %s", n, ms(took))
	b.verifyLedger("hybrid", n, 1.4)
}

// fillLedger returns how long one process takes to append n events.
func (b *bench) fillLedger(name string, alg key.Algorithm, n int) time.Duration {
	b.newKey(name, alg)
	b.exportKey(name, name+".jwks")
	b.writeEvents(name, n)
	return fastest(2, func() {
		check(os.RemoveAll(b.path(name + ".jsonl")))
		b.appendEvents(name)
	})
}

// writeEvents prepares n events for [bench.appendEvents].
func (b *bench) writeEvents(name string, n int) {
	events := must(os.Create(b.path(name + ".events")))
	defer events.Close()
	w := bufio.NewWriter(events)
	for i := range n {
		fmt.Fprintf(w, eventLine, i)
	}
	check(w.Flush())
}

// appendEvents has one process append the prepared events to the ledger of that name.
func (b *bench) appendEvents(name string) {
	events := must(os.Open(b.path(name + ".events")))
	defer events.Close()
	cmd := b.command("keyturn", "chain", "append", name+".jsonl", "--key", name, "--stdin")
	cmd.Stdin = events
	finish(cmd)
}

// verifyLedger times the verifying of n entries against a target, which is a multiple of B.
func (b *bench) verifyLedger(name string, n int, target float64) {
	verify := []string{"keyturn", "chain", "verify", name + ".jsonl", "--trust", name + ".jwks"}
	took := b.time(3, verify...)
	peak := b.peakMiB(verify...)
	baseline := yardstick()
	rate := perSecond(n, took)
	b.target(rate >= target*baseline && peak < 64,
		"verify them: %s, %.0f a second = %.2f B (B = %.0f), %.0f MiB (target: %g B, 64 MiB)",
		ms(took), rate, rate/baseline, baseline, peak, target)
}
