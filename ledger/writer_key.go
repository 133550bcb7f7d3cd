package ledger

import (
	"cmp"
	"context"
	"crypto/sha3"
	"encoding/hex"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/parallel"
	"github.com/keyturn/keyturn/key"
)

// writerRemoteCalls is how many signatures a signer outside this process is asked
// for at once.
const writerRemoteCalls = 16

// A writerKey is a signer with what its entries say about it.
type writerKey struct {
	public       *key.PublicKey
	ed, ml       key.Signer // ml is nil unless the key is a pair
	edHex, mlHex string
	scheme       string
	label        string // for a chain that has none for it yet
	provenance   string
	workers      int
}

func newWriterKey(signer key.Signer) (*writerKey, error) {
	ed, ml := key.SignerHalves(signer)
	if ed == nil {
		return nil, fault.New(fault.Usage, "unsupported-key", "a ledger is signed by an Ed25519 key or an Ed25519+ML-DSA-65 pair, and this is neither").
			WithHint("make one with: keyturn keys new NAME --algorithm ed25519+ml-dsa-65")
	}
	k := &writerKey{public: signer.Public(), ed: ed, ml: ml, scheme: entryScheme(signer.Public()), workers: runtime.GOMAXPROCS(0)}
	k.edHex = hex.EncodeToString(ed.Public().Bytes())
	if ml != nil {
		k.mlHex = hex.EncodeToString(ml.Public().Bytes())
	}
	if !writerIsLocal(ed) || ml != nil && !writerIsLocal(ml) {
		k.workers = writerRemoteCalls
	}
	if s, ok := ed.(interface{ Provenance() string }); ok {
		k.provenance = s.Provenance()
	}
	k.label = cmp.Or(writerOwnLabel(signer), writerOwnLabel(ed), k.public.ID())
	return k, nil
}

func writerIsLocal(s key.Signer) bool {
	_, ok := s.(*key.PrivateKey)
	return ok
}

func writerOwnLabel(s key.Signer) string {
	if s, ok := s.(interface{ LedgerKeyID() string }); ok {
		return s.LedgerKeyID()
	}
	return ""
}

// labels lists the names that point to k without the help of a keyring, the
// preferred one first.
func (k *writerKey) labels() []string {
	return []string{k.label, k.public.ID(), k.edHex}
}

// announcedBy reports whether a bridge's payload names k: by its bytes, or by its
// label if the payload holds no key.
func (k *writerKey) announcedBy(bridge rotationPayload) bool {
	if bridge.NewEd25519Pub == "" && bridge.NewMLDSA65Pub == "" {
		return slices.Contains(k.labels(), bridge.NewKeyID)
	}
	return bridge.NewEd25519Pub == k.edHex && bridge.NewMLDSA65Pub == k.mlHex
}

// sharesHalf reports whether k and other have an Ed25519 or an ML-DSA key in common.
func (k *writerKey) sharesHalf(other *key.PublicKey) bool {
	ed, ml := k.public.Halves()
	otherEd, otherML := other.Halves()
	return ed.Equal(otherEd) || ml.Equal(otherML)
}

// A writerOversize is the position of an entry that came out over the size limit.
type writerOversize int

func (writerOversize) Error() string { return eventTooLarge().Error() }
func (writerOversize) Unwrap() error { return eventTooLarge() }

// seal links the entries on to tip, which it advances, and signs them. Only the
// linking is done in order, as no signature is part of a digest.
func (k *writerKey) seal(ctx context.Context, tip *writerTip, label string, entries []Entry, now time.Time) ([][]byte, []Receipt, error) {
	lines, receipts := make([][]byte, len(entries)), make([]Receipt, len(entries))
	var (
		linking sync.Mutex
		linked  int
		signed  []byte
	)
	// Each worker links the next entry and then signs it, so none waits for the rest.
	link := func() (i int, err error) {
		linking.Lock()
		defer linking.Unlock()
		i, e := linked, &entries[linked]
		linked++
		e.SignerKeyID, e.KeyScheme = label, k.scheme
		tip.place(e, now)
		if signed, err = e.appendSigned(signed[:0]); err != nil {
			return i, fault.From(err, fault.Signing, "bad-entry").WithKind(fault.Signing)
		}
		tip.entry, tip.digest = e, sha3.Sum256(signed)
		receipts[i] = Receipt{e.Sequence, e.EventID, tip.digest}
		return i, nil
	}
	signing, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	parallel.EachOn(k.workers, len(entries), func(int) {
		if signing.Err() != nil {
			return
		}
		i, err := link()
		if err == nil {
			err = k.sign(signing, &entries[i], receipts[i].Digest[:])
		}
		if err != nil {
			fail(err)
			return
		}
		lines[i] = entries[i].AppendJSON(make([]byte, 0, 960+len(entries[i].Payload)+3*len(k.mlHex)))
	})
	if err := context.Cause(signing); err != nil {
		return nil, nil, fault.From(err, fault.Signing, "sign-failed")
	}
	if i := slices.IndexFunc(lines, func(line []byte) bool { return len(line) > maxEntrySize }); i >= 0 {
		return nil, nil, writerOversize(i)
	}
	return lines, receipts, nil
}

// sign fills in the signatures of e, whose digest is given.
func (k *writerKey) sign(ctx context.Context, e *Entry, digest []byte) error {
	sig, err := writerSign(ctx, k.ed, digest)
	if err != nil {
		return err
	}
	e.Signature = entryBase64.EncodeToString(sig)
	if k.ml == nil {
		return nil
	}
	signed, err := e.appendSigned(make([]byte, 0, 1024))
	if err != nil {
		return err
	}
	if sig, err = writerSign(ctx, k.ml, signed); err != nil {
		return err
	}
	e.MLDSA65Sig, e.MLDSA65Pub = new(hex.EncodeToString(sig)), &k.mlHex
	return nil
}

// writerSign checks a signature made outside this process, as one bad entry
// would spoil the chain for good.
func writerSign(ctx context.Context, s key.Signer, message []byte) ([]byte, error) {
	sig, err := s.Sign(ctx, message)
	if err == nil && !writerIsLocal(s) && !s.Public().Verify(message, sig) {
		return nil, fault.New(fault.Signing, "sign-failed", "the signer of %s gave a signature that does not verify", s.Public().ID()).
			WithHint("check that its backend still holds that key")
	}
	return sig, err
}
