package trust

import (
	"cmp"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
)

// A StoreEdit is the result of [Store.Add], [Store.Retire] or [Store.Revoke].
// Beside an error, only its Warnings are set.
type StoreEdit struct {
	Store    *Store // the store after the edit
	Anchor   Anchor // the key as that store has it
	Kind     EditKind
	Warnings []*fault.Error
}

// An EditKind says what an edit did to a key.
type EditKind string

// The kinds of edit.
const (
	AnchorAdded     EditKind = "added"
	AnchorUpdated   EditKind = "updated"
	AnchorRevoked   EditKind = "revoked"
	AnchorUnchanged EditKind = "unchanged" // the edit's Store is the one that was edited
)

// AddOptions are the terms on which a store's owner trusts a key. Each one that is
// set takes the place of what the key came with, or of what the store already says.
type AddOptions struct {
	ID                  string   // the kid; by default the offered one, or else the key's id
	Name                string   // for people
	Purposes            []string // a key with none may sign both artifacts and ledgers
	Tenant, Environment string

	// NotBefore and NotAfter set the window. A pointer to the zero time removes that limit.
	NotBefore, NotAfter *time.Time

	// KeepRevoked stores a new key that comes revoked, where Add would refuse it.
	// A ledger's verifier needs the ledger's earlier keys too.
	KeepRevoked bool
}

// Add trusts a key that its holder has offered, or changes the terms of one that the
// store has. A nil store is an empty one.
//
// A new key keeps the limits that it came with, but never its purposes: a key cannot
// give itself rights. For a key that the store has, only a revocation is taken from
// the offer. A key that is revoked is refused with the code "revoked". The warnings are:
//
//	key-repeated    the store now has the key under two kids
//	limits-ignored  the offer's limits differ from the store's, which stay
func (s *Store) Add(offered Anchor, opts AddOptions) (StoreEdit, error) {
	offered.ID = cmp.Or(opts.ID, offered.label())
	offered.Purposes = nil
	existing, warnings := s.findExisting(offered, opts.ID != "")
	isKnown := existing.Public != nil && existing.Public.Equal(offered.Public)

	var edit StoreEdit
	var err error
	switch {
	case !isKnown:
		edit, err = s.addNew(offered, opts)
	case offered.isRevoked():
		edit, err = s.Revoke(existing, offered.Revocation)
	default:
		if offered.hasOtherLimitsThan(existing) {
			warnings = append(warnings, limitsIgnored(existing))
		}
		edit, err = s.update(existing, opts)
	}
	edit.Warnings = append(warnings, edit.Warnings...)
	return edit, err
}

// findExisting returns the anchor that has the offered kid. If there is none, and the
// caller did not choose the kid, it returns the first that has the offered key.
func (s *Store) findExisting(offered Anchor, kidChosen bool) (Anchor, []*fault.Error) {
	if existing, found := s.anchorByID(offered.ID); found {
		return existing, nil
	}
	for _, other := range s.Anchors() {
		if other.ID == "" || !other.Public.Equal(offered.Public) {
			continue
		}
		if !kidChosen {
			return other, nil
		}
		warning := fault.New(fault.Usage, "key-repeated",
			"the store also has this key as %s, and a signature can be moved to whichever kid is less limited",
			other.ID)
		return Anchor{}, []*fault.Error{warning}
	}
	return Anchor{}, nil
}

func (s *Store) addNew(offered Anchor, opts AddOptions) (StoreEdit, error) {
	next, stored, err := s.withTerms(offered, opts)
	if err != nil {
		return StoreEdit{}, err
	}
	if offered.isRevoked() && opts.KeepRevoked {
		return StoreEdit{Store: next, Anchor: stored, Kind: AnchorRevoked}, nil
	}
	if stored.isRevoked() {
		return StoreEdit{}, refuseRevoked(stored)
	}
	return StoreEdit{Store: next, Anchor: stored, Kind: AnchorAdded}, nil
}

func (s *Store) update(existing Anchor, opts AddOptions) (StoreEdit, error) {
	next, stored, err := s.withTerms(existing, opts)
	if err != nil {
		return StoreEdit{}, err
	}
	if stored.isRevoked() {
		return StoreEdit{}, refuseRevoked(stored)
	}
	if reflect.DeepEqual(stored, existing) {
		return StoreEdit{Store: s, Anchor: existing, Kind: AnchorUnchanged}, nil
	}
	return StoreEdit{Store: next, Anchor: stored, Kind: AnchorUpdated}, nil
}

// withTerms returns a store that has a on the terms of opts, and a as that store has it.
func (s *Store) withTerms(a Anchor, opts AddOptions) (*Store, Anchor, error) {
	a = opts.applyTo(a)
	if !a.NotAfter.IsZero() && !a.NotBefore.Before(a.NotAfter) {
		return nil, Anchor{}, fault.New(fault.Usage, "usage",
			"the key would never count: it starts at %s and ends at %s",
			dateOrTime(a.NotBefore), dateOrTime(a.NotAfter))
	}
	next, err := s.With(a)
	if err != nil {
		return nil, Anchor{}, err
	}
	stored, _ := next.anchorByID(a.ID)
	return next, stored, nil
}

// dateOrTime spells t in UTC, and leaves out the time of day at midnight.
func dateOrTime(t time.Time) string {
	return strings.TrimSuffix(t.UTC().Format(time.RFC3339), "T00:00:00Z")
}

func (o AddOptions) applyTo(a Anchor) Anchor {
	a.Name = cmp.Or(o.Name, a.Name)
	a.Tenant = cmp.Or(o.Tenant, a.Tenant)
	a.Environment = cmp.Or(o.Environment, a.Environment)
	if len(o.Purposes) > 0 {
		a.Purposes = nil
	}
	for _, purpose := range o.Purposes {
		purpose = strings.TrimSpace(purpose)
		if !slices.Contains(a.Purposes, purpose) {
			a.Purposes = append(a.Purposes, purpose)
		}
	}
	if o.NotBefore != nil {
		a.NotBefore = *o.NotBefore
	}
	if o.NotAfter != nil {
		a.NotAfter = *o.NotAfter
	}
	return a
}

// hasOtherLimitsThan reports whether a has a limit that existing does not have in the same way.
func (a Anchor) hasOtherLimitsThan(existing Anchor) bool {
	return a.Tenant != "" && a.Tenant != existing.Tenant ||
		a.Environment != "" && a.Environment != existing.Environment ||
		!a.NotBefore.IsZero() && !a.NotBefore.Equal(existing.NotBefore) ||
		!a.NotAfter.IsZero() && !a.NotAfter.Equal(existing.NotAfter)
}

func limitsIgnored(existing Anchor) *fault.Error {
	return fault.New(fault.Usage, "limits-ignored",
		"the store already has %s, so the file's limits on it were not taken over", existing.ID).
		WithHint("give those that you mean as flags")
}

func refuseRevoked(a Anchor) *fault.Error {
	return fault.New(fault.Usage, string(Revoked), "the key %s is revoked (%s)", a.ID, a.Revocation).
		WithHint("a revocation is never undone: its holder needs a new key")
}

// Retire closes the window of the store's anchor that has a's kid and key. It never
// extends a window. It warns, with the code "still-trusted", of each other kid under
// which the key outlasts that time. It also warns as [Store.Revoke] does.
func (s *Store) Retire(a Anchor, at time.Time) (StoreEdit, error) {
	if at.IsZero() { // which would mean no limit
		return StoreEdit{}, fault.New(fault.Usage, "bad-time",
			"retiring a key needs the time at which its window closes")
	}
	a, err := s.storedAnchor(a)
	if err != nil {
		return StoreEdit{}, err
	}
	if !a.NotAfter.IsZero() && a.NotAfter.Before(at) {
		return StoreEdit{Store: s, Anchor: a, Kind: AnchorUnchanged}, nil
	}
	a.NotAfter = at
	next, err := s.With(a)
	if err != nil {
		return StoreEdit{}, err
	}

	edit := StoreEdit{Store: next, Anchor: a, Kind: AnchorUpdated, Warnings: s.ledgerWarnings(a)}
	for _, other := range s.Anchors() {
		if other.ID != a.ID && other.Public.Equal(a.Public) && other.Standing(at) == OK {
			warning := fault.New(fault.Usage, "still-trusted", "the same key stays trusted as %s", other.label())
			edit.Warnings = append(edit.Warnings, warning.WithHint("retire that kid too"))
		}
	}
	return edit, nil
}

// Revoke revokes the store's anchor that has a's kid and key. If that already has a
// stricter revocation, it keeps it. To tell other verifiers, give the edit's Anchor
// to artifact.SignRevocations.
//
// It warns, with the code "successor-needed", if a ledger may now fail until the store
// has that ledger's current key.
func (s *Store) Revoke(a Anchor, r Revocation) (StoreEdit, error) {
	if err := r.Validate(); err != nil {
		return StoreEdit{}, err
	}
	a, err := s.storedAnchor(a)
	if err != nil {
		return StoreEdit{}, err
	}
	a.Revocation = a.Revocation.Stricter(r)
	next, err := s.With(a)
	if err != nil {
		return StoreEdit{}, err
	}
	return StoreEdit{Store: next, Anchor: a, Kind: AnchorRevoked, Warnings: s.ledgerWarnings(a)}, nil
}

// ledgerWarnings says what it means for ledgers that a is no longer current. The
// store's first key needs no successor, since it is trusted as the genesis key.
func (s *Store) ledgerWarnings(a Anchor) []*fault.Error {
	if !slices.ContainsFunc(a.Purposes, isLedgerUse) || s.anchor(0).Public.Equal(a.Public) {
		return nil
	}
	warning := fault.New(fault.Usage, "successor-needed",
		"a ledger that %s began or took over in an emergency verifies only if a later key of that ledger is current here",
		a.label()).
		WithHint("add the ledger's current key to this store, with the purpose %q, unless it is there", signsLedgers)
	return []*fault.Error{warning}
}

// storedAnchor returns the store's own anchor with the kid and the key of a.
func (s *Store) storedAnchor(a Anchor) (Anchor, error) {
	i := s.indexOf(a)
	if i < 0 {
		return Anchor{}, fault.New(fault.Usage, string(UnknownKey), "the trust store has no key %q", a.label())
	}
	return s.anchor(i), nil
}
