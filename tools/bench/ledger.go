package main

import (
	"bufio"
	"fmt"
	"os"
	"time"

	"github.com/keyturn/keyturn/key"
)

func init() { suites["ledger"] = ledgers }

const eventLine = `{"event_type":"order.updated","actor":"service/orders","payload":{"order":%d,"state":"shipped","items":["a","b"],"total":12.5}}` + "\n"

func ledgers(b *bench) {
	n := b.scaled(200_000)
	took, yard := b.fillLedger("classical", key.Ed25519, n), yardstick()
	rate := float64(n) / took.Seconds()
	b.target(rate >= 2*yard, "append %d Ed25519 entries, durably: %s, %.0f a second = %.2f B (B = %.0f; target 2 B)", n, ms(took), rate, rate/yard, yard)
	b.verifyLedger("classical", n, 4)

	n = b.scaled(20_000)
	b.info("append %d hybrid entries, durably: %s", n, ms(b.fillLedger("hybrid", key.Hybrid, n)))
	b.verifyLedger("hybrid", n, 1.3)
}

// fillLedger returns how long one process takes to append n events.
func (b *bench) fillLedger(name string, alg key.Algorithm, n int) time.Duration {
	b.newKey(name, alg)
	b.write(name+".jwks", must(b.command("keyturn", "keys", "export", name).Output()))
	events := must(os.Create(b.path(name + ".events")))
	defer events.Close()
	w := bufio.NewWriter(events)
	for i := range n {
		fmt.Fprintf(w, eventLine, i)
	}
	check(w.Flush())
	return fastest(2, func() {
		check(os.RemoveAll(b.path(name + ".jsonl")))
		must(events.Seek(0, 0))
		cmd := b.command("keyturn", "chain", "append", name+".jsonl", "--key", name, "--stdin")
		cmd.Stdin = events
		finish(cmd)
	})
}

func (b *bench) verifyLedger(name string, n int, target float64) {
	verify := []string{"keyturn", "chain", "verify", name + ".jsonl", "--trust", name + ".jwks"}
	took, peak, yard := b.time(3, verify...), b.peakMiB(verify...), yardstick()
	rate := float64(n) / took.Seconds()
	b.target(rate >= target*yard && peak < 64, "verify them: %s, %.0f a second = %.2f B (B = %.0f), %.0f MiB (target: %g B, 64 MiB)", ms(took), rate, rate/yard, yard, peak, target)
}
