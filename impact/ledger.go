package impact

import (
	"bytes"
	"cmp"
	"context"
	"encoding/hex"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/sniff"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
)

// A foundLedger is a ledger in a file, or one that the caller has opened.
type foundLedger struct {
	path   string // or address
	source ledger.Source
	inFile bool
}

// findLedgers gathers the ledgers under the paths, and those of the query that can be read.
func (a *assessment) findLedgers(ctx context.Context) {
	for _, path := range a.filesByKind[sniff.Ledger] {
		a.ledgers = append(a.ledgers, foundLedger{path: path, source: ledger.OpenFile(path), inFile: true})
	}
	for _, opened := range a.query.Ledgers {
		if slices.ContainsFunc(a.ledgers, func(l foundLedger) bool { return l.path == opened.Address }) {
			continue
		}
		searched := SearchedDatabase{Address: opened.Address}
		err := opened.Source.Scan(ctx, func(ledger.Record) error {
			searched.Entries++
			return nil
		})
		if err != nil {
			a.addUnreadable(opened.Address, fault.From(err, fault.Malformed, "unreadable").At(opened.Address, 0))
		}
		if searched.Entries > 0 {
			a.ledgers = append(a.ledgers, foundLedger{path: opened.Address, source: opened.Source})
		}
		if searched.Entries > 0 || err == nil {
			a.report.Searched.Databases = append(a.report.Searched.Databases, searched)
		}
	}
}

// checkLedgers lists the ledgers in which the leaked key has signed, or is announced.
func (a *assessment) checkLedgers(ctx context.Context) {
	for _, found := range a.ledgers {
		path := found.path
		result, err := a.verifyLedger(ctx, found.source)
		if err != nil {
			const message = "the ledger does not verify, so its entries were only tried one by one: %s"
			e := fault.From(err, fault.Malformed, "unreadable")
			a.addUnreadable(path, fault.New(e.Kind, e.Code, message, e.Message).At(path, e.Line).WithHint("%s", e.Hint))
			result = a.tryEachEntry(ctx, found.source)
		}
		a.checkLedger(ctx, found, result)
	}
}

// checkLedger lists one ledger with its tamper window, if the leaked key has a reign in it.
func (a *assessment) checkLedger(ctx context.Context, found foundLedger, result ledger.Result) {
	path := found.path
	stolen := func(k ledger.Key) bool { return a.isLeaked(k.Public) }
	i := slices.IndexFunc(result.Reigns, func(r ledger.Reign) bool { return stolen(r.Key) })
	if i < 0 {
		return
	}
	reign := result.Reigns[i]
	window := ledger.StolenKeyWindow(ctx, found.source, result, stolen, a.query.Since)

	item := Item{Path: path, Kind: Ledger, OnDisk: found.inFile, SignedAt: reign.Latest, Window: window}
	if reign.From == 0 {
		item.Detail = "the key is announced, and has signed no entry of this ledger yet; the tamper window is empty"
	} else {
		item.Detail = fmt.Sprintf("the key signed %d to %d; the tamper window is %d to %d",
			reign.From, reign.To, window.From, window.To)
	}
	switch {
	case !window.Open:
		item.Detail += ", closed by an emergency rotation"
	case found.inFile && !isAppendable(path):
		item.Detail += ", and open; this is an export, so rotate the ledger that it came from"
	default:
		item.Detail += ", and open"
		item.Commands = a.emergencyCommands(path, reign.Key.Public)
	}
	a.addItem(item)
	a.addReignLifetimes(path, result.Reigns)
}

func (a *assessment) addReignLifetimes(path string, reigns []ledger.Reign) {
	for _, reign := range reigns {
		if reign.From == 0 {
			continue
		}
		lifetime := Lifetime{
			Key:    cmp.Or(reign.Key.Public.ID(), reign.Key.ID),
			Where:  path,
			From:   reign.Earliest,
			Leaked: a.isLeaked(reign.Key.Public),
		}
		if reign.Ended != "" {
			lifetime.Until = reign.Latest
		}
		a.addLifetime(lifetime)
	}
}

// isAppendable reports whether a ledger is JSON Lines in UTF-8, and not an export or UTF-16.
func isAppendable(path string) bool {
	f, err := os.Open(path)
	if err != nil {
		return false
	}
	defer f.Close()
	start, err := io.ReadAll(io.LimitReader(f, 256))
	if err != nil {
		return false
	}
	start = bytes.TrimLeft(start, "\ufeff \t\r\n")
	return len(start) > 1 && start[0] == '{' && start[1] != 0
}

// emergencyCommands hand a ledger to a new key, without the old one's consent.
func (a *assessment) emergencyCommands(path string, old *key.PublicKey) []string {
	name, create := a.ledgerReplacementFor(old)
	args := []string{
		"chain", "rotate", text.Operand(path), "--key", old.ID(), "--to", name,
		"--emergency", "--incident", "leak-" + a.report.Key,
	}
	if !old.Equal(a.heldLeaked.Public) { // the keystore cannot supply its bytes
		ed, ml := old.Halves()
		args = append(args, "--ed25519-pub", hex.EncodeToString(ed.Bytes()))
		if ml != nil {
			args = append(args, "--mldsa65-pub", hex.EncodeToString(ml.Bytes()))
		}
	}
	return slices.Concat(create, []string{command(args...)}, a.trustAddCommands(name))
}

// checkLedgerHeads lists the tree heads that the leaked key has signed.
func (a *assessment) checkLedgerHeads() {
	leaked := a.leakedLedgerKeys()
	for _, file := range parseFiles(a, sniff.Head, ledger.MaxHeadSize, ledger.ParseHead) {
		if _, err := file.content.Verify(leaked); err != nil {
			continue
		}
		a.addItem(Item{
			Path:     file.path,
			Kind:     LedgerHead,
			OnDisk:   true,
			SignedAt: time.Unix(file.content.Timestamp, 0).UTC(),
			Detail:   "a thief can sign heads too; keep it only if you have had it since before the leak",
		})
	}
}
