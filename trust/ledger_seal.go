package trust

import (
	"cmp"
	"encoding/hex"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/keyturn/keyturn/fault"
)

// A LedgerSeal vouches for the start of a ledger. A ledger that does not begin with exactly
// those entries has been cut or rewritten.
type LedgerSeal struct {
	Ledger  string   // its name, as in [LedgerUse]
	Size    int64    // how many entries are covered
	Root    [32]byte // of the tree over them
	Version int      // of the record; ignored by Subject
}

// Subject returns the seal as a [Proposal] takes it. Its name is "LEDGER@SIZE".
func (s LedgerSeal) Subject() Subject {
	return Subject{
		Kind:   LedgerSubject,
		Name:   s.Ledger + "@" + strconv.FormatInt(s.Size, 10),
		SHA256: hex.EncodeToString(s.Root[:]),
	}
}

// ledgerSealOf is the inverse of [LedgerSeal.Subject], for a subject whose digest is sound.
func ledgerSealOf(s Subject) (LedgerSeal, error) {
	name, size, _ := strings.Cut(s.Name, "@")
	seal := LedgerSeal{Ledger: name}
	seal.Size, _ = strconv.ParseInt(size, 10, 64) // what is no number does not come back the same
	_, _ = hex.Decode(seal.Root[:], []byte(s.SHA256))
	if !isUseName(name) || seal.Size < 1 || seal.Subject() != s {
		return LedgerSeal{}, errors.New("a ledger's seal is named LEDGER@SIZE, with a size from 1")
	}
	return seal, nil
}

// LedgerSeals returns the seals of the ledger with that name that have not been withdrawn,
// in the order of the records.
func (h *History) LedgerSeals(ledger string) []LedgerSeal {
	var seals []LedgerSeal
	for _, record := range h.verdicts.records {
		first, _ := slices.BinarySearch(record.seals, string(LedgerSubject))
		for _, entry := range record.seals[first:] { // no other kind sorts later
			subject := subjectOf(entry)
			seal, _ := ledgerSealOf(subject) // it was checked as it came in
			if _, withdrawn := h.Withdrawn(subject); seal.Ledger == ledger && !withdrawn {
				seal.Version = record.version
				seals = append(seals, seal)
			}
		}
	}
	return seals
}

// Ledgers returns the names of the ledgers that have a key, in ascending order.
func (h *History) Ledgers() []string {
	var names []string
	for _, k := range h.ServiceKeys() {
		for _, use := range k.Uses {
			if name, ok := use.Ledger(); ok {
				names = append(names, name)
			}
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// CheckLedger fails with the code "unknown-ledger" unless a ledger of that name has a key.
func (h *History) CheckLedger(name string) error {
	names := h.Ledgers()
	if slices.Contains(names, name) {
		return nil
	}
	known := cmp.Or(strings.Join(names, ", "), "none")
	if name == "" {
		return fault.New(fault.Usage, "unknown-ledger", "the ledger's name is missing; the key history has: %s", known).
			WithHint("add --ledger NAME")
	}
	return fault.New(fault.Usage, "unknown-ledger", "the key history has no ledger named %.200q; it has: %s", name, known).
		WithHint("its owner registers a ledger's first key with: keyturn keys add KEY --use ledger:NAME")
}
