// Package custodian holds a root key for its owner, and gives each app that the
// owner has approved a delegated key of its own.
//
// A session holds a private key, so nothing is given without consent: an unknown
// origin or a wider scope is only noted as pending. Each approval is signed by
// the root key, and delegated keys are stored encrypted. Several processes may
// share one folder, so approvals made by one are seen by the others at once.
package custodian

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
)

// A Config describes a [Custodian].
type Config struct {
	Dir  string     // for its state, in one file for each root key
	Root key.Signer // Ed25519 or ML-DSA; asked to sign only approvals and proofs

	// SealKey is the 32 secret bytes that encrypt the delegated keys. Only
	// [Custodian.Session] needs it.
	SealKey []byte

	Lifetime time.Duration // of a Permit, from 5 minutes to 180 days; zero means 30 days
	Work     int           // the proof of work's zero bits; zero means [delegate.Hero]

	// Log, unless nil, is told of each grant before it takes effect, and can stop
	// it; and of each revocation after it has. After a crash it may be told twice.
	Log func(ctx context.Context, e Event) error

	// Roots, unless nil, hold the key history of the root's catalog. Once that has revoked
	// the root, no session is given out. It need not register the root.
	Roots *delegate.Roots

	// Now, unless nil, replaces the clock.
	Now func() time.Time
}

// An Event is a grant or a revocation.
type Event struct {
	Type    string             `json:"-"` // "custodian.granted" or "custodian.revoked"
	Root    delegate.KeyHash   `json:"root"`
	Origin  string             `json:"origin"`
	Scopes  []string           `json:"scopes"`
	Revoked []delegate.KeyHash `json:"revoked_keys"` // what it adds to the deny list
}

// A Custodian is one root key's grants. It is safe for concurrent use.
type Custodian struct {
	cfg  Config
	root *key.PublicKey
	path string

	strangerTurn chan struct{} // held while an origin without a grant is noted
}

const (
	day = 24 * time.Hour

	defaultLifetime = 30 * day
	minLifetime     = 5 * time.Minute
	maxLifetime     = 180 * day
)

// New returns the custodian of a root key. It does no I/O.
func New(cfg Config) (*Custodian, error) {
	if cfg.Root == nil {
		return nil, fault.New(fault.Usage, "usage", "the custodian needs a root key")
	}
	if cfg.Dir == "" {
		return nil, fault.New(fault.Usage, "usage", "the path of the custodian's folder is empty")
	}
	root := cfg.Root.Public()
	if alg := root.Algorithm(); alg != key.Ed25519 && !alg.IsMLDSA() {
		return nil, fault.New(fault.Usage, "unsupported-algorithm",
			"a root key is a single key, and %s is %s", root.ID(), alg).
			WithHint("make one with: keyturn keys new root --algorithm ml-dsa-44")
	}
	cfg.Work = cmp.Or(cfg.Work, delegate.Hero)
	cfg.Lifetime = cmp.Or(cfg.Lifetime, defaultLifetime)
	if cfg.Lifetime < minLifetime || cfg.Lifetime > maxLifetime {
		return nil, fault.New(fault.Usage, "bad-lifetime", "a Permit's lifetime must be from 5 minutes to 180 days")
	}
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	return &Custodian{
		cfg:          cfg,
		root:         root,
		path:         filepath.Join(cfg.Dir, root.ID()+".json"),
		strangerTurn: make(chan struct{}, 1),
	}, nil
}

// Warnings returns what is allowed in the configuration, but may cause trouble. Today
// that is a root key whose proofs are too large for common servers (the code
// "large-headers"). Show them to the owner.
func (c *Custodian) Warnings() []*fault.Error {
	alg := c.root.Algorithm()
	if alg != key.MLDSA65 && alg != key.MLDSA87 {
		return nil
	}
	w := fault.New(fault.Usage, "large-headers",
		"with an %s root, atlas-proofs is over the 8 KiB that nginx allows by default", alg)
	return []*fault.Error{w.WithHint("an ml-dsa-44 root fits")}
}

// now returns the time as precisely as it is stored and signed.
func (c *Custodian) now() time.Time { return c.cfg.Now().UTC().Truncate(time.Millisecond) }

// load reads the state as it is now, without what has lapsed. A missing file is an empty state.
func (c *Custodian) load() (*state, error) {
	data, err := fsx.ReadFile(c.path, MaxStateSize)
	if errors.Is(err, fs.ErrNotExist) {
		return newState(c.root), nil
	}
	if err != nil {
		return nil, err
	}
	s, root, err := parseState(data)
	if err != nil {
		return nil, fault.From(err, fault.Malformed, "bad-state").At(c.path, 0)
	}
	if !root.Equal(c.root) {
		return nil, damaged("it belongs to the key %s", root.ID()).At(c.path, 0)
	}
	s.prune(c.now())
	return s, nil
}

// update calls change with the state, under a lock. It saves the state if change reports
// that it has changed it, even if change also fails: a refused request is noted that way.
func (c *Custodian) update(ctx context.Context, change func(*state) (changed bool, err error)) error {
	if err := os.MkdirAll(c.cfg.Dir, 0o700); err != nil {
		return fsx.WriteError(c.cfg.Dir, err)
	}
	unlock, err := fsx.LockDir(ctx, c.cfg.Dir)
	if err != nil {
		return err
	}
	defer unlock()
	s, err := c.load()
	if err != nil {
		return err
	}
	changed, changeErr := change(s)
	if changed {
		if err := c.save(s); err != nil {
			return err
		}
	}
	return changeErr
}

func (c *Custodian) save(s *state) error {
	data, err := s.encode()
	if err != nil {
		return err
	}
	return fsx.WriteFile(c.path, data, 0o600)
}

// View returns the grants, pending requests and revoked keys as they are now.
func (c *Custodian) View() (*View, error) {
	s, err := c.load()
	if err != nil {
		return nil, err
	}
	return s.view(c.root), nil
}
