package ledger

import (
	"cmp"
	"encoding/hex"
	"runtime"
	"slices"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// maxRemoteCalls is how many signatures a signer outside this process is asked
// for at once.
const maxRemoteCalls = 16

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
		return nil, unsupportedKeyError()
	}
	k, err := newPublicWriterKey(Key{ID: cmp.Or(ownLabel(signer), ownLabel(ed)), Public: signer.Public()})
	if err != nil {
		return nil, err
	}
	k.ed = ed
	k.ml = ml
	k.workers = runtime.GOMAXPROCS(0)
	isLocal := isLocalSigner(ed) && (ml == nil || isLocalSigner(ml))
	if !isLocal {
		k.workers = maxRemoteCalls
	}
	if s, ok := ed.(interface{ Provenance() string }); ok {
		k.provenance = s.Provenance()
	}
	return k, nil
}

// newPublicWriterKey returns a key that can be announced, and cannot sign.
func newPublicWriterKey(k Key) (*writerKey, error) {
	scheme := entryScheme(k.Public)
	if scheme == "" {
		return nil, unsupportedKeyError()
	}
	ed, ml := k.Public.Halves()
	return &writerKey{
		public: k.Public,
		edHex:  hex.EncodeToString(ed.Bytes()),
		mlHex:  hex.EncodeToString(ml.Bytes()),
		scheme: scheme,
		label:  cmp.Or(k.ID, k.Public.ID()),
	}, nil
}

func unsupportedKeyError() error {
	return fault.New(fault.Usage, "unsupported-key",
		"a ledger is signed by an Ed25519 key or an Ed25519+ML-DSA-65 pair, and this is neither").
		WithHint("make one with: keyturn keys new NAME --algorithm ed25519+ml-dsa-65")
}

func isLocalSigner(s key.Signer) bool {
	_, ok := s.(*key.PrivateKey)
	return ok
}

func ownLabel(s key.Signer) string {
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
	if !bridge.hasKeyBytes() {
		return slices.Contains(k.labels(), bridge.NewKeyID)
	}
	return bridge.NewEd25519Pub == k.edHex && bridge.NewMLDSA65Pub == k.mlHex
}

// hasKeyBytes reports whether a bridge gives the new key itself, and not only its label.
func (p rotationPayload) hasKeyBytes() bool { return p.NewEd25519Pub != "" || p.NewMLDSA65Pub != "" }
