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
	"crypto/hpke"
	"errors"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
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

const day = 24 * time.Hour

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
		return nil, fault.New(fault.Usage, "unsupported-algorithm", "a root key is a single key, and %s is %s", root.ID(), alg).
			WithHint("make one with: keyturn keys new root --algorithm ml-dsa-44")
	}
	cfg.Lifetime, cfg.Work = cmp.Or(cfg.Lifetime, 30*day), cmp.Or(cfg.Work, delegate.Hero)
	if cfg.Lifetime < 5*time.Minute || cfg.Lifetime > 180*day {
		return nil, fault.New(fault.Usage, "bad-lifetime", "a Permit lasts from 5 minutes to 180 days, not %s", cfg.Lifetime)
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

func (c *Custodian) now() time.Time { return c.cfg.Now().UTC().Truncate(time.Millisecond) }

func (c *Custodian) load() (*state, error) {
	data, err := fsx.ReadFile(c.path, MaxStateSize)
	if errors.Is(err, fs.ErrNotExist) {
		return newState(c.root), nil
	}
	if err != nil {
		return nil, err
	}
	s, root, err := parseState(data)
	if err == nil && !root.Equal(c.root) {
		err = damaged("it belongs to the key %s", root.ID())
	}
	if err != nil {
		return nil, fault.From(err, fault.Malformed, "bad-state").At(c.path, 0)
	}
	s.prune(c.now())
	return s, nil
}

// update locks the state, and saves it if change reports that it has changed it.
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
	changed, err := change(s)
	if !changed {
		return err
	}
	data, saveErr := s.encode()
	if saveErr == nil {
		saveErr = fsx.WriteFile(c.path, data, 0o600)
	}
	return cmp.Or(saveErr, err)
}

// View returns the grants, pending requests and revoked keys as they are now.
func (c *Custodian) View() (*View, error) {
	s, err := c.load()
	if err != nil {
		return nil, err
	}
	return s.view(c.root), nil
}

const maxRegistries = 64

// SetPreferences replaces what travels with each session.
func (c *Custodian) SetPreferences(ctx context.Context, p delegate.Preferences) error {
	bad := func(format string, args ...any) error {
		return fault.New(fault.Usage, "bad-preferences", format, args...)
	}
	switch {
	case p.Theme != "system" && p.Theme != "light" && p.Theme != "dark":
		return bad("the theme is system, light or dark, not %.40q", p.Theme)
	case !regexp.MustCompile(`^[A-Za-z]{2,8}(-[A-Za-z0-9]{1,8}){0,4}$`).MatchString(p.Language):
		return bad("%.40q is not a language tag such as en or pt-BR", p.Language)
	case len(p.Guides)+len(p.Shelters) > maxRegistries:
		return bad("there may be %d guides and shelters in all", maxRegistries)
	}
	for _, list := range [][]delegate.Registry{p.Guides, p.Shelters} {
		for _, r := range list {
			if u, err := url.Parse(r.URL); err != nil || u.Scheme != "https" && u.Scheme != "http" || u.Host == "" || len(r.URL) > 1000 {
				return bad("%.80q is not an http or https URL", r.URL)
			}
		}
	}
	return c.update(ctx, func(s *state) (bool, error) {
		s.Preferences = p
		return true, nil
	})
}

// ParseRegistries reads one guide or shelter a line: its URL, a space, and the
// hash of its public key.
func ParseRegistries(lines string) (list []delegate.Registry, err error) {
	for line := range strings.Lines(lines) {
		words := strings.Fields(line)
		if len(words) == 0 {
			continue
		}
		r := delegate.Registry{URL: words[0]}
		if len(words) != 2 || r.PublicKeyHash.UnmarshalText([]byte(words[1])) != nil {
			return nil, fault.New(fault.Usage, "bad-preferences", "%.80q is not a URL, a space and a key's hash of 64 hex digits", strings.TrimSpace(line))
		}
		list = append(list, r)
	}
	return list, nil
}

// SetEncryptionKey sets the X-Wing public key that sessions carry; nil removes it.
func (c *Custodian) SetEncryptionKey(ctx context.Context, public []byte) error {
	if public != nil {
		if _, err := hpke.MLKEM768X25519().NewPublicKey(public); err != nil {
			return fault.New(fault.Malformed, "bad-key", "it is not an X-Wing public key of 1,216 bytes")
		}
	}
	return c.update(ctx, func(s *state) (bool, error) {
		s.EncryptionKey = public
		return true, nil
	})
}
