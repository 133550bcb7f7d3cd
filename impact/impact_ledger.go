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
	"github.com/keyturn/keyturn/internal/sniff"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/trust"
)

func (s *survey) ledgerImpact(ctx context.Context) {
	for _, path := range s.of(sniff.Ledger) {
		r, err := s.verifyLedger(ctx, path)
		if err != nil {
			e := fault.From(err, fault.Malformed, "unreadable")
			s.unreadable(path, fault.New(e.Kind, e.Code, "the ledger does not verify, so its entries were only tried one by one: %s", e.Message).At(path, e.Line).WithHint("%s", e.Hint))
			r.Reigns, r.LastSequence = s.tryEntries(ctx, path)
		}
		if i := slices.IndexFunc(r.Reigns, func(reign ledger.Reign) bool { return s.isLeaked(reign.Key.Public) }); i >= 0 {
			s.weighLedger(ctx, path, r, i)
		}
	}
}

// candidates are the keys that can sign a ledger, each once.
func (s *survey) candidates(keep func(knownKey) bool) (keys []ledger.Key) {
	seen, labels := map[key.Fingerprint]bool{}, map[string]bool{}
	for _, k := range append(slices.Clip(s.known), knownKey{public: s.leaked, vouched: true}) {
		if ed, _ := k.public.Halves(); ed == nil || seen[k.public.Fingerprint()] || !keep(k) {
			continue
		}
		if seen[k.public.Fingerprint()] = true; labels[k.kid] {
			k.kid = ""
		}
		labels[k.kid], keys = true, append(keys, ledger.Key{ID: k.kid, Public: k.public})
	}
	return keys
}

// verifyLedger takes as the genesis key whichever signed the first entry. Only keys
// that the user vouches for can end a window in an emergency.
func (s *survey) verifyLedger(ctx context.Context, path string) (ledger.Result, error) {
	first, err := ledger.FindEntry(ctx, ledger.OpenFile(path), func(*ledger.Entry) bool { return true })
	if err != nil {
		return ledger.Result{}, err
	}
	signers := s.candidates(func(k knownKey) bool { return first != nil && first.SignedBy(k.public) })
	if signers == nil {
		return ledger.Result{}, fault.New(fault.Verification, "genesis-unknown", "no known key signed its first entry").WithHint("give its keys with --trust FILE")
	}
	genesis := ledger.Key{ID: first.SignerKeyID, Public: signers[len(signers)-1].Public}
	pins := []ledger.Key{genesis}
	mayTakeOver := func(k knownKey) bool {
		return k.vouched && !k.public.Equal(genesis.Public) && !s.hasOtherPurposes(k.public)
	}
	for _, k := range s.candidates(mayTakeOver) {
		if k.ID == genesis.ID {
			k.ID = ""
		}
		pins = append(pins, k)
	}
	return ledger.Verify(ctx, ledger.OpenFile(path), pins, ledger.VerifyOptions{})
}

// hasOtherPurposes reports whether a trust store holds a key, but none lets it sign ledgers.
func (s *survey) hasOtherPurposes(public *key.PublicKey) bool {
	confined := false
	for _, store := range s.stores {
		if slices.ContainsFunc(ledger.TrustedKeys(store.value), func(k ledger.Key) bool { return k.Public.Equal(public) }) {
			return false
		}
		if slices.ContainsFunc(store.value.Anchors(), func(a trust.Anchor) bool { return a.Public.Equal(public) }) {
			confined = true
		}
	}
	return confined
}

// tryEntries finds the key's entries in a ledger that does not verify, and where
// the ledger ends.
func (s *survey) tryEntries(ctx context.Context, path string) (_ []ledger.Reign, last int64) {
	keys := s.candidates(func(k knownKey) bool { return s.isLeaked(k.public) })
	var reign ledger.Reign
	_ = ledger.OpenFile(path).Scan(ctx, func(r ledger.Record) error { // the failure is listed already
		e, _ := ledger.ParseEntry(r.JSON)
		if last++; e != nil {
			last = max(last, e.Sequence)
		}
		if i := slices.IndexFunc(keys, func(k ledger.Key) bool { return e != nil && e.SignedBy(k.Public) }); i >= 0 {
			reign.Key, reign.From, reign.To, reign.Entries = keys[i], cmp.Or(reign.From, e.Sequence), e.Sequence, reign.Entries+1
			reign.Earliest, reign.Latest = cmp.Or(reign.Earliest, e.Time()), e.Time()
		}
		return nil
	})
	return []ledger.Reign{reign}, last
}

// weighLedger finds the window of the key that reigns at index i. It runs from the
// key's first entry, whatever the dates, through any planned rotations, which a
// thief could have written too, up to the first emergency.
func (s *survey) weighLedger(ctx context.Context, path string, r ledger.Result, i int) {
	reign := r.Reigns[i]
	window := &ledger.Window{From: reign.From, To: max(r.LastSequence, reign.To), Open: true}
	for _, later := range r.Reigns[i+1:] {
		if later.Began == "emergency" && window.Open && !s.isLeaked(later.Key.Public) {
			window.To, window.Open = later.From-1, false
		}
	}
	item := Item{Path: path, Kind: string(sniff.Ledger), SignedAt: reign.Latest, Window: window,
		Detail: fmt.Sprintf("the key signed %d to %d; the tamper window is %d to %d", reign.From, reign.To, window.From, window.To)}
	if reign.From == 0 {
		window.To, item.Detail = 0, "the key is announced, and has signed nothing yet; the tamper window is empty"
	}
	window.ClaimedFrom = s.firstSince(ctx, path, window)
	switch {
	case !window.Open:
		item.Detail += ", closed by an emergency rotation"
	case !isAppendable(path):
		item.Detail += ", and open; this is an export, so rotate the ledger that it came from"
	default:
		item.Detail, item.Commands = item.Detail+", and open", s.emergency(path, reign.Key.Public)
	}
	for _, other := range r.Reigns {
		if other.From != 0 {
			s.lives = append(s.lives, life{Key: cmp.Or(other.Key.Public.ID(), other.Key.ID), Where: path, From: other.Earliest, Until: ended(other), Leaked: s.isLeaked(other.Key.Public)})
		}
	}
	s.add(item)
}

func ended(r ledger.Reign) time.Time {
	if r.Ended == "" {
		return time.Time{}
	}
	return r.Latest
}

// isAppendable reports whether a ledger is JSON Lines in UTF-8.
func isAppendable(path string) bool {
	f, err := os.Open(path)
	if err != nil {
		return false
	}
	defer f.Close()
	start, _ := io.ReadAll(io.LimitReader(f, 256)) // what cannot be read is none
	start = bytes.TrimLeft(start, "\ufeff \t\r\n")
	return len(start) > 1 && start[0] == '{' && start[1] != 0
}

func (s *survey) emergency(path string, old *key.PublicKey) []string {
	name, commands := s.replacement(old)
	rotate := []string{"chain", "rotate", operand(path), "--key", old.ID(), "--to", name, "--emergency", "--incident", "leak-" + s.Key}
	if ed, ml := old.Halves(); !old.Equal(s.held.Public) {
		if rotate = append(rotate, "--ed25519-pub", hex.EncodeToString(ed.Bytes())); ml != nil {
			rotate = append(rotate, "--mldsa65-pub", hex.EncodeToString(ml.Bytes()))
		}
	}
	return slices.Concat(commands, []string{command(rotate...)}, s.trustCommands(name))
}

func (s *survey) headImpact() {
	keys := s.candidates(func(k knownKey) bool { return s.isLeaked(k.public) })
	for _, file := range parseAll(s, sniff.Head, ledger.MaxHeadSize, ledger.ParseHead) {
		if _, err := file.value.Verify(keys); err == nil {
			s.add(Item{Path: file.path, Kind: string(sniff.Head), SignedAt: time.Unix(file.value.Timestamp, 0).UTC(),
				Detail: "a thief can sign heads too; keep it only if you have had it since before the leak"})
		}
	}
}

// firstSince returns the first entry in the window that is dated after the leak.
func (s *survey) firstSince(ctx context.Context, path string, w *ledger.Window) int64 {
	if s.Query.Since.IsZero() {
		return 0
	}
	found, _ := ledger.FindEntry(ctx, ledger.OpenFile(path), func(e *ledger.Entry) bool { // damage is listed already
		return e.Sequence >= w.From && e.Sequence <= w.To && !e.Time().Before(s.Query.Since)
	})
	if found == nil {
		return 0
	}
	return found.Sequence
}
