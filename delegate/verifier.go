package delegate

import (
	"cmp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/keyturn/keyturn/fault"
)

// NoWork is the [Config.MinWork] that asks for no proof of work.
const NoWork = -1

// A Config is a [Verifier]'s policy.
type Config struct {
	// Hosts are the values of the Host header that this service answers to, with
	// the port wherever clients send one. A request for any other is refused, since
	// it was signed for someone else.
	Hosts []string

	// MinWork is the least proof of work, in zero bits. Zero means [Hero].
	MinWork int

	// MaxBody is the largest body in bytes, which is held in memory. Zero means 4 MiB.
	MaxBody int64

	// Replay remembers accepted requests. Nil means a memory of this process for
	// two million of them; several instances of a service must share one.
	Replay ReplayMemory

	// Lists, unless nil, is asked on each verification. If allow is not nil, only
	// its root keys are accepted. deny refuses root and delegated keys, named by
	// hash or by fingerprint. An error refuses everyone.
	Lists func() (allow, deny *List, err error)

	// Now, unless nil, replaces the clock.
	Now func() time.Time
}

const maxKnownCredentials = 2048

// A Verifier checks requests and envelopes. It is safe for concurrent use.
type Verifier struct {
	cfg    Config
	meter  *workMeter
	bodies bodyBudget

	// known holds credentials that have passed every check, so that the next
	// request with the same headers costs only its own signature.
	mu    sync.RWMutex
	known map[credentialsText]*credentials
}

type credentialsText struct{ root, proofs string }

// NewVerifier returns a verifier with that policy. One without Hosts accepts
// envelopes and no request. See also [Config.Check].
func NewVerifier(cfg Config) *Verifier {
	cfg.MinWork, cfg.MaxBody = cmp.Or(cfg.MinWork, Hero), cmp.Or(cfg.MaxBody, 4<<20)
	cfg.Hosts = slices.Clone(cfg.Hosts)
	for i, host := range cfg.Hosts {
		cfg.Hosts[i] = strings.ToLower(strings.TrimSpace(host))
	}
	if cfg.Replay == nil {
		cfg.Replay = NewReplayMemory(defaultReplayCapacity)
	}
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	return &Verifier{cfg: cfg, meter: newWorkMeter(), known: map[credentialsText]*credentials{}}
}

// authenticate runs the chain that requests and envelopes share, the cheap checks
// first. signed checks the delegated key's own signature.
func (v *Verifier) authenticate(text credentialsText, scopes []string, now time.Time, signed func(c *credentials, known bool) error) (Identity, error) {
	v.mu.RLock()
	c, known := v.known[text]
	v.mu.RUnlock()
	var err error
	if known {
		err = c.check("permit", now)
	} else {
		c, err = readCredentials(text.root, text.proofs, now)
	}
	if err == nil {
		err = v.checkLists(c)
	}
	if err == nil {
		err = signed(c, known)
	}
	if err == nil {
		err = v.checkWork(c.work, known, now)
	}
	if err != nil {
		return Identity{}, err
	}
	if !known {
		v.mu.Lock()
		makeRoom(v.known, maxKnownCredentials)
		v.known[text] = c
		v.mu.Unlock()
	}
	for _, scope := range scopes {
		if !slices.Contains(c.scopes, scope) {
			return Identity{}, refuse("scope-missing", "the Permit lacks the scope %s", scope).WithHint("ask the custodian for a session with it")
		}
	}
	id := c.identity
	id.Scopes = slices.Clone(id.Scopes)
	return id, nil
}

func (v *Verifier) checkLists(c *credentials) error {
	if v.cfg.Lists == nil {
		return nil
	}
	id := c.identity
	allow, deny, err := v.cfg.Lists()
	switch {
	case err != nil:
		return unavailable("lists-unavailable", "the lists of allowed and denied keys cannot be read", err)
	case deny.Contains(id.Root) || deny.Contains(id.Delegated):
		return refuse("denied", "the key is on the deny list")
	case deny.hasFingerprint(id.RootKey) || deny.hasFingerprint(c.delegated):
		return refuse("denied", "the key's fingerprint is on the deny list")
	case allow == nil || allow.Contains(id.Root):
		return nil
	}
	e := refuse("not-allowed", "the identity %s is not on the allow list", id.Root)
	if allow.Contains(id.Delegated) || allow.hasFingerprint(id.RootKey) {
		return e.WithHint("the list has its delegated key or its fingerprint, which allow nothing; it needs the identity")
	}
	return e
}

func (v *Verifier) checkWork(w *work, measured bool, now time.Time) error {
	switch {
	case v.cfg.MinWork < 0:
		return nil
	case w == nil:
		return refuse("no-work", "there is no proof of work among the proofs")
	}
	if err := w.check("work", now); err != nil || measured {
		return err
	}
	n, err := v.meter.zeroBits(w)
	if err == nil && n < v.cfg.MinWork {
		return refuse("work-insufficient", "the proof of work has %d zero bits, and %d are needed", n, v.cfg.MinWork)
	}
	return err
}

// unavailable wraps a cause and keeps it out of the message, which strangers see.
func unavailable(code, message string, cause error) error {
	return fault.New(fault.Network, code, "%s%.0w", message, cause)
}
