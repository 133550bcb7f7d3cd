package impact

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/batch"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sniff"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/trust"
)

// A Query asks what a key has signed.
type Query struct {
	Ref    string         // an id, a name, a fingerprint or hex, unless Public is given
	Public *key.PublicKey // may be nil
	Paths  []string
	Since  time.Time // when it may have leaked; zero if unknown

	Held      []keystore.Entry // the user's keys
	Trust     *trust.Store     // with its revocation list applied; may be nil
	TrustFile string
	Catalog   string // the root for signed files that lie in no catalog
	Now       time.Time
	Progress  batch.Progress
}

// An Impact is what a key has signed under some paths.
type Impact struct {
	Key         string          `json:"key"`
	Name        string          `json:"name,omitzero"`
	Fingerprint key.Fingerprint `json:"fingerprint,omitzero"`
	Since       time.Time       `json:"since,omitzero"`
	Paths       []string        `json:"paths"`
	Files       int             `json:"files"` // how many were looked at
	Affected    []Item          `json:"affected"`
	Commands    []string        `json:"commands"` // all that mend, in order and each once
	Admitted    []Admitted      `json:"admitted"`
	Unreadable  []*fault.Error  `json:"unreadable"`

	lives []life
}

// An Admitted is a live key that entered a catalog on the leaked key's word alone,
// or on that of another such key. It may be the thief's.
type Admitted struct {
	Catalog string     `json:"catalog"`
	Key     string     `json:"key"`
	Role    trust.Role `json:"role"`
	Record  int        `json:"record"` // of the history

	Argument string `json:"-"` // names the key in a command
}

// An Item is something that bears the key's signature.
type Item struct {
	Path       string         `json:"path"`
	Kind       string         `json:"kind"`
	StillValid bool           `json:"still_valid"` // once the key is revoked
	Detail     string         `json:"detail"`
	SignedAt   time.Time      `json:"signed_at,omitzero"` // the latest that the key claims
	AfterSince bool           `json:"after_since"`        // by that claim, which clears nothing
	Window     *ledger.Window `json:"tamper_window,omitzero"`
	Commands   []string       `json:"commands"`
}

// A survey is an impact report being made.
type survey struct {
	Query
	*Impact
	findings
	leaked *key.PublicKey // nil for a delegated key, of which only the fingerprint is stored
	held   keystore.Entry // zero unless the user holds it
}

// NewImpact walks the paths. It uses no network, and writes nothing.
func NewImpact(ctx context.Context, q Query) (*Impact, error) {
	if len(q.Paths) == 0 || slices.Contains(q.Paths, "") {
		return nil, fault.New(fault.Usage, "usage", "a path to look under is empty").WithHint("write . for the current folder")
	}
	s := &survey{Query: q, Impact: &Impact{Since: q.Since, Paths: q.Paths}}
	if err := s.walk(); err != nil {
		return nil, err
	}
	s.read(ctx)
	if err := s.identify(); err != nil {
		return s.Impact, err
	}
	if s.leaked != nil {
		s.catalogImpact()
		s.artifactImpact()
		s.recordImpact() // its commands need the old key, which a ledger's may retire
		s.ledgerImpact(ctx)
		s.headImpact()
	}
	s.custodianImpact()
	slices.SortStableFunc(s.Affected, func(a, b Item) int { return cmp.Compare(a.Path, b.Path) })
	slices.SortStableFunc(s.Unreadable, func(a, b *fault.Error) int { return cmp.Compare(a.Path, b.Path) })
	return s.Impact, nil
}

// isLeaked reports whether k is the leaked key, or shares a half with it.
func (s *survey) isLeaked(k *key.PublicKey) bool {
	ed, ml := k.Halves()
	leakedEd, leakedML := s.leaked.Halves()
	return ed.Equal(leakedEd) || ml.Equal(leakedML)
}

func (s *survey) add(it Item) {
	it.AfterSince = !s.Query.Since.IsZero() && (it.SignedAt.IsZero() || !it.SignedAt.Before(s.Query.Since))
	s.Affected = append(s.Affected, it)
	s.advise(it.Commands...)
}

func (s *survey) advise(commands ...string) {
	for _, c := range commands {
		if !s.advised[c] {
			s.advised[c], s.Commands = true, append(s.Commands, c)
		}
	}
}

func (s *survey) unreadable(path string, err error) {
	e := fault.From(err, fault.Malformed, "unreadable")
	s.Unreadable = append(s.Unreadable, e.At(cmp.Or(e.Path, path), e.Line))
}

// command returns a line for a POSIX shell.
func command(words ...string) string {
	for i, word := range words {
		words[i] = text.ShellWord(word)
	}
	return "keyturn " + strings.Join(words, " ")
}

// operand keeps a path from being read as a flag.
func operand(path string) string {
	if strings.HasPrefix(path, "-") {
		return "./" + path
	}
	return path
}

// replacement names a key to take over from like, and the command that makes it,
// unless the user has it already.
func (s *survey) replacement(like *key.PublicKey) (name string, commands []string) {
	name, how := "after-"+like.ID(), []string{"--algorithm", strings.ToLower(string(like.Algorithm()))}
	if like.Equal(s.held.Public) {
		how = []string{"--after", s.held.Name}
	}
	if slices.ContainsFunc(s.Held, func(e keystore.Entry) bool { return e.Name == name }) {
		return name, nil
	}
	return name, []string{command(append([]string{"keys", "new", name}, how...)...)}
}

func (s *survey) of(kind sniff.Kind) []string { return s.byKind[kind] }
