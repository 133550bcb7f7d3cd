package ledger

import (
	"crypto/sha3"
	"encoding/base64"
	"encoding/hex"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

const (
	// genesisHash is the prior_hash of a first entry: SHA3-256 of "aevum:genesis".
	genesisHash = "391f6bd6d761cb9af9e924d015a6fc18e9d236c965c3e5deda1145a25e11cf5e"

	// maxEntrySize bounds an entry's JSON text, and its payload's canonical form.
	maxEntrySize = 2 << 20

	entrySchemeEd25519 = "ed25519"
	entrySchemeHybrid  = "ed25519+ml-dsa-65"
	entryHashAlg       = "sha3-256"
	entryMaxSequence   = 1<<53 - 1

	// The lengths of signatures as an entry spells them.
	ed25519SignatureChars = 86
	mldsa65SignatureChars = 2 * 3309
)

// A Digest is a SHA3-256 hash.
type Digest [32]byte

// String returns 64 hex digits in lower case.
func (d Digest) String() string { return hex.EncodeToString(d[:]) }

// MarshalText writes d as [Digest.String] does.
func (d Digest) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, d[:]), nil }

// UnmarshalText reads 64 hex digits in lower case. The error code is "bad-digest".
func (d *Digest) UnmarshalText(text []byte) error {
	raw, ok := decodeLowerHex(nil, string(text))
	if !ok || len(raw) != len(d) {
		return fault.New(fault.Malformed, "bad-digest", "a digest is 64 hex digits in lower case")
	}
	*d = Digest(raw)
	return nil
}

// spelledAs reports whether s is d in lower-case hex. It does not allocate.
func (d Digest) spelledAs(s string) bool {
	var text [2 * len(d)]byte
	hex.Encode(text[:], d[:])
	return string(text[:]) == s
}

// An Entry is one event of a chain, as it is stored. A nil member is JSON's null.
// Holding an Entry says nothing of whether it can be trusted; see [Verify].
type Entry struct {
	EventID       string
	EpisodeID     string
	Sequence      int64
	EventType     string
	SchemaVersion string
	ValidFrom     string
	ValidTo       *string
	SystemTime    uint64 // Unix milliseconds << 16 | a counter
	CausationID   *string
	CorrelationID *string
	Actor         string
	TraceID       *string
	SpanID        *string
	Payload       []byte // JSON text
	PayloadHash   string
	PriorHash     string
	Signature     string
	SignerKeyID   string
	MLDSA65Sig    *string
	MLDSA65Pub    *string
	TSAURL        *string // not signed and not checked
	TSAToken      *string // not signed and not checked

	KeyScheme        string
	SigFormatVersion int
	HashAlg          string

	// Format 2 signs these three. In format 1 they are nil.
	PrincipalBinding         *string
	PrincipalCommitment      *string
	PrincipalCommitmentKeyID *string
}

// Digest returns the hash of e's signed members, which the next entry names as its
// prior_hash. It fails if they have no canonical form.
func (e *Entry) Digest() (Digest, error) {
	signed, err := e.appendSigned(make([]byte, 0, 1024))
	if err != nil {
		return Digest{}, err
	}
	return sha3.Sum256(signed), nil
}

// Time returns when e's signer claims to have written it, in UTC.
func (e *Entry) Time() time.Time { return time.UnixMilli(int64(e.SystemTime >> 16)).UTC() }

// SignedBy reports whether e, with its payload, is exactly what pub signed. It does
// not say whether pub had the right to sign at that place in the chain.
func (e *Entry) SignedBy(pub *key.PublicKey) bool {
	if e.KeyScheme != entryScheme(pub) || e.checkContent() != nil {
		return false
	}
	signed, err := e.appendSigned(nil)
	if err != nil {
		return false
	}
	digest := sha3.Sum256(signed)
	ed, ml := pub.Halves()
	sig, ok := decodeEd25519Signature(e.Signature)
	if !ok || !ed.Verify(digest[:], sig[:]) {
		return false
	}
	if ml == nil {
		return true
	}
	// checkContent has made sure that a hybrid entry has both ML-DSA members.
	if *e.MLDSA65Pub != hex.EncodeToString(ml.Bytes()) {
		return false
	}
	mlSig, ok := decodeLowerHex(nil, *e.MLDSA65Sig)
	return ok && ml.Verify(signed, mlSig)
}

// checkContent makes every check that needs neither a key nor another entry.
func (e *Entry) checkContent() error {
	p := parser{text: string(e.Payload)}
	if err := p.payload(); err != nil {
		return err
	}
	if err := e.checkRules(sha3.Sum256(p.out), p.repeated); err != nil {
		return err
	}
	return nil
}

// checkRules is checkContent for a payload that has been hashed. If repeated is set,
// some object in the entry has two members of one name.
func (e *Entry) checkRules(payload Digest, repeated bool) *fault.Error {
	hybrid := e.KeyScheme == entrySchemeHybrid
	hasPrincipal := e.PrincipalBinding != nil || e.PrincipalCommitment != nil || e.PrincipalCommitmentKeyID != nil
	switch {
	case e.SigFormatVersion != 1 && e.SigFormatVersion != 2:
		return e.unknownVersion()
	case !hybrid && e.KeyScheme != entrySchemeEd25519:
		return entryFault("unknown-scheme", "key_scheme %.80q is unknown", e.KeyScheme)
	case e.HashAlg != entryHashAlg:
		return entryFault("unknown-hash", "hash_alg is %.80q, not %q", e.HashAlg, entryHashAlg)
	case e.SigFormatVersion == 1 && hasPrincipal:
		return entryFault("unsigned-member", "it names a principal, which format 1 does not sign")
	case !hybrid && (e.MLDSA65Sig != nil || e.MLDSA65Pub != nil):
		return entryFault("unsigned-member", "it has ML-DSA members, which its key_scheme does not check")
	case hybrid && (e.MLDSA65Sig == nil || e.MLDSA65Pub == nil):
		return entryFault("bad-signature", "it is hybrid and lacks its ML-DSA signature or key")
	case repeated:
		return entryFault("duplicate-member", "it has two members of one name, and only one is signed")
	case !payload.spelledAs(e.PayloadHash):
		return entryFault("payload-mismatch", "its payload does not match its payload_hash")
	}
	return nil
}

func (e *Entry) unknownVersion() *fault.Error {
	err := entryFault("unknown-version", "sig_format_version is %d; keyturn knows 1 and 2", e.SigFormatVersion)
	if e.SigFormatVersion > 2 {
		return err.WithHint("if a newer program wrote this entry, upgrade keyturn")
	}
	return err
}

var entryBase64 = base64.RawURLEncoding.Strict()

// decodeEd25519Signature accepts only the one canonical spelling of a signature.
func decodeEd25519Signature(spelled string) (signature [64]byte, ok bool) {
	var text [ed25519SignatureChars]byte
	if len(spelled) != len(text) {
		return signature, false
	}
	copy(text[:], spelled)
	n, err := entryBase64.Decode(signature[:], text[:])
	return signature, err == nil && n == len(signature)
}

// entryScheme returns the key_scheme that pub signs under, or "" if there is none.
func entryScheme(pub *key.PublicKey) string {
	switch pub.Algorithm() {
	case key.Ed25519:
		return entrySchemeEd25519
	case key.Hybrid:
		return entrySchemeHybrid
	default:
		return ""
	}
}

// decodeLowerHex appends the bytes that s spells, if it is lower-case hex.
func decodeLowerHex(dst []byte, s string) ([]byte, bool) {
	for c := byte('A'); c <= 'F'; c++ {
		if strings.IndexByte(s, c) >= 0 {
			return dst, false
		}
	}
	dst, err := hex.AppendDecode(dst, []byte(s))
	return dst, err == nil
}

// entryFault makes a verification failure, or a warning of that kind.
func entryFault(code, format string, args ...any) *fault.Error {
	return fault.New(fault.Verification, code, format, args...)
}
