package delegate

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// Roots are the root keys that a pinned key history registers with the use "request".
// They hold the newest history that they have been given, and never go back to an older
// one. Roots are safe for concurrent use. The zero value accepts nobody.
type Roots struct {
	pin trust.Digest

	updating sync.Mutex
	current  atomic.Pointer[rootSet]
	watcher  atomic.Pointer[historyWatcher] // nil unless Watch was called
}

// A rootSet is one history, with its roots ready to be looked up. It is immutable.
type rootSet struct {
	history *trust.History
	byHash  map[KeyHash]trust.Anchor
}

// NewRoots returns the roots of a history, which must have the pinned record.
func NewRoots(pin trust.Digest, history *trust.History) (*Roots, error) {
	r := &Roots{pin: pin}
	if _, err := r.Update(history); err != nil {
		return nil, err
	}
	return r, nil
}

// Update takes up a history that continues the one held, and reports whether it was newer.
// It refuses any other, with the code "pin-mismatch", "history-rollback" or
// "history-forked", and keeps what it had.
//
// A newer history is taken up even if it has expired, since it may revoke a key.
func (r *Roots) Update(history *trust.History) (newer bool, err error) {
	if history == nil {
		return false, fault.New(fault.Usage, "no-history", "there is no key history to take the roots from")
	}
	r.updating.Lock()
	defer r.updating.Unlock()
	held := r.held().history.Head()
	if err := history.CheckPin(r.pin, held); err != nil {
		return false, err
	}
	if history.Head() == held {
		return false, nil
	}
	next := &rootSet{history: history, byHash: map[KeyHash]trust.Anchor{}}
	for _, k := range history.KeysFor(trust.RequestUse) {
		next.byHash[HashKey(k.Public)] = k.Anchor()
	}
	r.current.Store(next)
	return true, nil
}

func (r *Roots) held() *rootSet {
	if set := r.current.Load(); set != nil {
		return set
	}
	return &rootSet{history: new(trust.History)}
}

// latest is held, after a look at any files that are watched.
func (r *Roots) latest() *rootSet {
	if w := r.watcher.Load(); w != nil {
		w.refresh(r)
	}
	return r.held()
}

// Check returns nil if a [Verifier] would accept Permits of that root at that time. The
// codes are "root-unknown", "root-revoked", "root-expired" and "root-not-yet-valid", and
// "history-expired" for every root once the history has.
func (r *Roots) Check(root *key.PublicKey, now time.Time) error {
	return r.check(HashKey(root), now)
}

func (r *Roots) check(root KeyHash, now time.Time) error {
	set := r.latest()
	if err := set.checkFresh(now); err != nil {
		return err
	}
	anchor, registered := set.byHash[root]
	if !registered {
		return refuse("root-unknown", "the key history does not register the identity %s for requests", root)
	}
	if anchor.Revocation.Reason != "" { // In a history, a revocation holds whatever its date.
		return set.checkNotRevoked(anchor.Public)
	}
	switch anchor.Standing(now) {
	case trust.OK:
		return nil
	case trust.NotYetValid:
		return refuse("root-not-yet-valid", "the root key %s is not valid before %s",
			anchor.ID, anchor.NotBefore.UTC().Format(time.RFC3339))
	}
	return refuse("root-expired", "the root key %s expired at %s", anchor.ID, anchor.NotAfter.UTC().Format(time.RFC3339))
}

func (s *rootSet) checkFresh(now time.Time) error {
	if err := s.history.CheckFresh(now); err != nil {
		return unavailable("history-expired", "the service's key history has expired", err)
	}
	return nil
}

// CheckNotRevoked fails with the code "root-revoked" if the history has revoked the key,
// whatever use or role it had. A key that the history does not know passes, so this is for
// the key's holder. A verifier needs [Roots.Check].
func (r *Roots) CheckNotRevoked(root *key.PublicKey) error { return r.latest().checkNotRevoked(root) }

func (s *rootSet) checkNotRevoked(root *key.PublicKey) error {
	fingerprint := root.Fingerprint().String()
	service, isService := s.history.ServiceKey(fingerprint)
	entry := service.Key
	if !isService {
		entry, _ = s.history.Policy().Key(fingerprint)
	}
	if !entry.Revoked {
		return nil
	}
	how := ""
	if entry.Reason != "" {
		how = " as " + string(entry.Reason)
	}
	return refuse("root-revoked", "the key history has revoked the root key %s%s", entry.ID, how).
		WithHint("start the custodian with another root; to make and register one, run: " +
			"keyturn keys new NAME --algorithm ed25519 --use request")
}
