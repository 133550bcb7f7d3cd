package main

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// history grows a history in which every record is a rotation, and verifies one
// file through it as a downloader does, without ATOMS.yml.
func history(b *bench) {
	maintainer, pin := b.startCatalog()
	b.write("app.txt", []byte("release 1.0\n"))
	h := &growingHistory{
		history:    b.readHistory(),
		maintainer: maintainer,
		lines:      must(os.ReadFile(b.path(maintain.HistoryFile))),
	}
	check(os.Remove(b.path(maintain.ManifestFile)))

	signAndTime := func(keyName string) time.Duration {
		b.write(maintain.HistoryFile, h.lines)
		b.run("keyturn", "sign", "app.txt", "--key", keyName)
		return b.time(7, "keyturn", "verify", "app.txt", "--pin", pin)
	}
	base := signAndTime("release")
	addedBy := func(records int) time.Duration {
		for h.history.Head().Version < records-1 {
			h.rotateTo(must(key.Generate(key.MLDSA65)))
		}
		// Only the last key signs through the command, and so needs to be in the keystore.
		keyName := fmt.Sprint("key", records)
		h.rotateTo(b.newKey(keyName, key.MLDSA65))
		return signAndTime(keyName) - base
	}

	n := b.scaled(1000)
	once := addedBy(n)
	twice := addedBy(2 * n)
	b.target(once.Seconds() < 0.5*b.scale, "%d records add %s to a verification (target 0.5 s for 1,000)", n, ms(once))
	growth := ratio(twice, once)
	b.target(growth < 2.5, "%d records add %s = %.1f times that (linear: 2)", 2*n, ms(twice), growth)
}

// A growingHistory is a key history that is extended in memory, which is faster than by the command.
type growingHistory struct {
	history    *trust.History
	maintainer key.Signer
	lines      []byte // the history's file
}

func (h *growingHistory) rotateTo(next key.Signer) {
	h.extend(rotationRecord(h.history, h.maintainer, next))
	h.maintainer = next
}

func (h *growingHistory) extend(record *trust.Record) {
	h.history = must(h.history.Extend(record))
	h.lines = append(h.lines, must(record.Bytes())...)
	h.lines = append(h.lines, '\n')
}

// rotationRecord returns the signed record that retires old for next.
func rotationRecord(h *trust.History, old, next key.Signer) *trust.Record {
	policy := h.Policy()
	now := time.Now()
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
