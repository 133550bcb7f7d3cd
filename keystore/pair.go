package keystore

import (
	"context"
	"crypto/rand"
	"errors"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// pairKind is the Backend of an entry whose halves are two keys.
const pairKind = "pair"

// In its backend, a half is labelled with the pair's name and one of these.
const (
	edSuffix = "-ed25519"
	mlSuffix = "-mldsa65"
)

// NewPair makes a [key.Hybrid] pair whose halves are two keys, in the same
// backend or in two. An empty mlURI means beside the Ed25519 half.
func (s *Store) NewPair(ctx context.Context, name, edURI, mlURI string) (Entry, error) {
	if name != "" {
		if err := s.checkFree(name, nil); err != nil {
			return Entry{}, err
		}
	}
	// Refuse an unknown second backend before the first half is made.
	if _, _, err := s.backendFor(mlURI); err != nil {
		return Entry{}, err
	}
	label := name
	if label == "" {
		label = "keyturn-" + strings.ToLower(rand.Text()[:12])
	}
	ed, err := s.createKey(ctx, label+edSuffix, key.Ed25519, edURI)
	if err != nil {
		return Entry{}, err
	}
	if mlURI == "" {
		mlURI = s.backends[ed.Backend].Place(ed.Location)
	}
	ml, err := s.createKey(ctx, label+mlSuffix, key.MLDSA65, mlURI)
	if err != nil {
		return Entry{}, secondHalfFailed(err, ed)
	}
	return s.commitPair(ctx, name, ed, ml)
}

// secondHalfFailed is the error for a pair whose ML-DSA half could not be made. It
// says where the Ed25519 half was left.
func secondHalfFailed(err error, ed Entry) error {
	failure := backendFailed(err)
	if ed.Backend == fileKind { // nothing is written yet
		return failure
	}
	leftOver := "the unused Ed25519 half is at " + ed.Location + ", so delete it or choose another name"
	if failure.Hint == "" {
		return failure.WithHint("%s", leftOver)
	}
	hint := strings.Replace(failure.Hint, "use --backend", "use --mldsa-backend", 1)
	return failure.WithHint("%s; %s", hint, leftOver)
}

// commitPair records two halves as one key.
func (s *Store) commitPair(ctx context.Context, name string, ed, ml Entry) (Entry, error) {
	e, err := joinHalves(ed, ml)
	if err != nil {
		return Entry{}, err
	}
	e.Name = nameOrID(name, e.Public)
	return s.commit(ctx, e)
}

// A half is where one key of a pair is. A pair's location is two of them in JSON.
type half struct {
	Backend  string `json:"backend"`
	Location string `json:"location"`
}

// joinHalves returns the entry of a pair, given its halves in either order.
func joinHalves(ed, ml Entry) (Entry, error) {
	if ml.Public.Algorithm() == key.Ed25519 {
		ed, ml = ml, ed
	}
	public, err := key.NewPair(ed.Public, ml.Public)
	if err != nil {
		return Entry{}, fault.New(fault.Usage, "bad-backend",
			"a pair is an Ed25519 key and an ML-DSA-65 key, not %s and %s",
			ed.Public.Algorithm(), ml.Public.Algorithm())
	}
	location, err := json.Marshal([2]half{
		{Backend: ed.Backend, Location: ed.Location},
		{Backend: ml.Backend, Location: ml.Location},
	})
	if err != nil {
		return Entry{}, err
	}
	return Entry{Public: public, Backend: pairKind, Location: string(location)}, nil
}

// parseHalves reads a pair's location. A half that claims to be a pair is damage.
func parseHalves(location string) (ed, ml half, ok bool) {
	var halves [2]half
	if err := json.Unmarshal([]byte(location), &halves); err != nil {
		return half{}, half{}, false
	}
	if halves[0].Backend == pairKind || halves[1].Backend == pairKind {
		return half{}, half{}, false
	}
	return halves[0], halves[1], true
}

// Parts returns the two keys of a pair whose halves are kept apart, Ed25519
// first, and of any other entry just itself.
func (e Entry) Parts() []Entry {
	if e.Backend != pairKind {
		return []Entry{e}
	}
	ed, ml, ok := parseHalves(e.Location)
	if !ok {
		return []Entry{e}
	}
	edPublic, mlPublic := e.Public.Halves()
	return []Entry{
		{Name: e.Name, Public: edPublic, Backend: ed.Backend, Location: ed.Location, CreatedAt: e.CreatedAt},
		{Name: e.Name, Public: mlPublic, Backend: ml.Backend, Location: ml.Location, CreatedAt: e.CreatedAt},
	}
}

// pairBackend opens what [Store.NewPair] has made. No URI names it.
type pairBackend struct{ store *Store }

func (pairBackend) Create(context.Context, string, string, key.Algorithm) (string, *key.PublicKey, error) {
	return "", nil, errors.ErrUnsupported
}

func (pairBackend) Place(string) string { return "" }

func (p pairBackend) Open(ctx context.Context, e Entry) (key.Signer, error) {
	parts := e.Parts()
	if len(parts) != 2 || e.Public.Algorithm() != key.Hybrid {
		return nil, damagedRecord("it does not say where the halves of %s are", e.Name)
	}
	ed, err := p.store.Signer(ctx, parts[0])
	if err != nil {
		return nil, err
	}
	ml, err := p.store.Signer(ctx, parts[1])
	if err != nil {
		return nil, err
	}
	return key.PairSigner(ed, ml)
}

// Custody is that of the weaker half.
func (p pairBackend) Custody(location string) Custody {
	parts := Entry{Backend: pairKind, Location: location}.Parts()
	if len(parts) != 2 {
		return Custody{InMemory: true}
	}
	ed := p.store.withBackendDetails(parts[0]).Custody
	ml := p.store.withBackendDetails(parts[1]).Custody
	return Custody{
		Conforming: ed.Conforming && ml.Conforming,
		InMemory:   ed.InMemory || ml.InMemory,
	}
}

// LedgerKeyID is the id that the Ed25519 half's backend gives it, if any.
func (p pairBackend) LedgerKeyID(location string) string {
	ed, _, ok := parseHalves(location)
	if !ok {
		return ""
	}
	labeler, ok := p.store.backends[ed.Backend].(Labeler)
	if !ok {
		return ""
	}
	return labeler.LedgerKeyID(ed.Location)
}
