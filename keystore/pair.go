package keystore

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

const pairKind = "pair"

// NewPair makes a [key.Hybrid] pair whose halves are two keys, in the same
// backend or in two. An empty mlURI means beside the Ed25519 half.
func (s *Store) NewPair(ctx context.Context, name, edURI, mlURI string) (Entry, error) {
	if name != "" {
		if err := s.checkFree(name, nil); err != nil {
			return Entry{}, err
		}
	}
	if _, _, err := s.backend(mlURI); err != nil {
		return Entry{}, err
	}
	base := cmp.Or(name, "keyturn-"+strings.ToLower(rand.Text()[:12]))
	ed, err := s.newHalf(ctx, base+"-ed25519", key.Ed25519, edURI)
	if err != nil {
		return Entry{}, err
	}
	ml, err := s.newHalf(ctx, base+"-mldsa65", key.MLDSA65, cmp.Or(mlURI, s.backends[ed.Backend].Place(ed.Location)))
	return s.commitPair(ctx, name, ed, ml, err)
}

func (s *Store) newHalf(ctx context.Context, name string, alg key.Algorithm, uri string) (e Entry, err error) {
	var b Backend
	if e.Backend, b, err = s.backend(uri); err != nil {
		return e, err
	}
	if e.Location, e.Public, err = b.Create(ctx, uri, name, alg); err != nil {
		return e, fault.From(err, fault.Signing, "backend-failed")
	}
	return e, nil
}

// commitPair records two halves, or says where the first was left if making the
// second failed.
func (s *Store) commitPair(ctx context.Context, name string, ed, ml Entry, mlErr error) (Entry, error) {
	if mlErr != nil {
		e := fault.From(mlErr, fault.Signing, "backend-failed")
		if ed.Backend == fileKind { // nothing is written yet
			return Entry{}, e
		}
		hint := strings.Replace(e.Hint, "use --backend", "use --mldsa-backend", 1)
		return Entry{}, e.WithHint("%s", strings.TrimPrefix(hint+"; the unused Ed25519 half is at "+ed.Location+", so delete it or choose another name", "; "))
	}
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

func joinHalves(ed, ml Entry) (Entry, error) {
	if ml.Public.Algorithm() == key.Ed25519 {
		ed, ml = ml, ed
	}
	public, err := key.NewPair(ed.Public, ml.Public)
	if err != nil {
		return Entry{}, fault.New(fault.Usage, "bad-backend", "a pair is an Ed25519 key and an ML-DSA-65 key, not %s and %s", ed.Public.Algorithm(), ml.Public.Algorithm())
	}
	location, err := json.Marshal([2]half{{ed.Backend, ed.Location}, {ml.Backend, ml.Location}})
	return Entry{Public: public, Backend: pairKind, Location: string(location)}, err
}

// Parts returns the two keys of a pair whose halves are kept apart, Ed25519
// first, and of any other entry just itself.
func (e Entry) Parts() []Entry {
	var halves [2]half
	if e.Backend != pairKind || json.Unmarshal([]byte(e.Location), &halves) != nil || halves[0].Backend == pairKind || halves[1].Backend == pairKind {
		return []Entry{e}
	}
	ed, ml := e.Public.Halves()
	return []Entry{
		{Name: e.Name, Public: ed, Backend: halves[0].Backend, Location: halves[0].Location, CreatedAt: e.CreatedAt},
		{Name: e.Name, Public: ml, Backend: halves[1].Backend, Location: halves[1].Location, CreatedAt: e.CreatedAt},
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
	a, b := p.store.described(parts[0]).Custody, p.store.described(parts[1]).Custody
	return Custody{a.Conforming && b.Conforming, a.InMemory || b.InMemory}
}

func (p pairBackend) LedgerKeyID(location string) string {
	ed := Entry{Backend: pairKind, Location: location}.Parts()[0]
	if l, ok := p.store.backends[ed.Backend].(Labeler); ok && ed.Backend != pairKind {
		return l.LedgerKeyID(ed.Location)
	}
	return ""
}
