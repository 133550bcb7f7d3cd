package delegate

import (
	"context"
	"crypto/sha256"
	"encoding/base32"
	"encoding/hex"
	"net/netip"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/zeebo/blake3"

	"github.com/keyturn/keyturn/internal/encoding/strictjson"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
)

// An envelope is signed data as it travels.
type envelope struct {
	Data        jsontext.Value `json:"data"`
	ExpiresAt   *string        `json:"expiresAt,omitzero"`
	Author      string         `json:"authorPublicKey"`
	ContentHash string         `json:"contentHash"`
	Hash        string         `json:"hash"`
	Signature   string         `json:"signature"`
	Proofs      jsontext.Value `json:"proofs"`

	// These are read only so that an encrypted envelope can be refused.
	EncryptedData   *jsontext.Value `json:"encryptedData,omitzero"`
	EncryptionNonce *jsontext.Value `json:"encryptionNonce,omitzero"`
	KEMCiphertext   *jsontext.Value `json:"kemCiphertext,omitzero"`
	RecipientKeyID  *jsontext.Value `json:"recipientKeyId,omitzero"`
}

// A signedEnvelope is what the signature covers. Its members are in the order of RFC 8785.
type signedEnvelope struct {
	Author          envelopeAuthor `json:"author"`
	ContentHash     string         `json:"contentHash"`
	Data            jsontext.Value `json:"data"`
	EncryptedData   *string        `json:"encryptedData"`
	EncryptionNonce *string        `json:"encryptionNonce"`
	ExpiresAt       *string        `json:"expiresAt"`
	KEMCiphertext   *string        `json:"kemCiphertext"`
	RecipientHash   *string        `json:"recipientHash"`
}

type envelopeAuthor struct {
	PublicKey string
}

// contentID returns the CID of data: version 1, raw bytes and SHA-256, in lower-case base32.
func contentID(data []byte) string {
	sum := sha256.Sum256(data)
	cid := append([]byte{0x01, 0x55, 0x12, 0x20}, sum[:]...)
	return "b" + strings.ToLower(base32.StdEncoding.WithPadding(base32.NoPadding).EncodeToString(cid))
}

// hashes returns the content's CID and the hash that is signed. Data must be canonical.
func (e *envelope) hashes() (cid string, hash [32]byte, err error) {
	var kind struct {
		Context jsontext.Value `json:"@context"`
		Type    string         `json:"@type"`
	}
	err = json.Unmarshal(e.Data, &kind)
	if err != nil || kind.Context == nil || kind.Type == "" {
		return "", hash, refuse("bad-envelope", `an envelope's data is an object with "@context" and "@type"`)
	}
	cid = contentID(e.Data)
	signed, err := json.Marshal(signedEnvelope{
		Author:      envelopeAuthor{PublicKey: e.Author},
		ContentHash: cid,
		Data:        e.Data,
		ExpiresAt:   e.ExpiresAt,
	})
	if err != nil {
		return "", hash, err
	}
	return cid, blake3.Sum256(signed), nil
}

// parseEnvelope reads an envelope, and makes its Data canonical.
func parseEnvelope(data []byte) (*envelope, error) {
	e := new(envelope)
	if err := unmarshalCanonical(data, e); err != nil {
		return nil, refuse("bad-envelope", "the envelope cannot be read: %.200v", err)
	}
	if e.EncryptedData != nil || e.EncryptionNonce != nil || e.KEMCiphertext != nil || e.RecipientKeyID != nil {
		return nil, refuse("encrypted-envelope", "encrypted envelopes are not supported")
	}
	return e, nil
}

// checkSignature checks the signature. The two hashes may be left out, but must be
// right if they are there.
func (e *envelope) checkSignature(delegated *key.PublicKey) error {
	cid, hash, err := e.hashes()
	if err != nil {
		return err
	}
	hashAgrees := e.Hash == "" || e.Hash == hex.EncodeToString(hash[:])
	cidAgrees := e.ContentHash == "" || e.ContentHash == cid
	signature, ok := decodeBase64(e.Signature)
	if !ok || !hashAgrees || !cidAgrees || !delegated.Verify(hash[:], signature) {
		return refuse("bad-signature", "the envelope is not what the delegated key signed")
	}
	return nil
}

func (e *envelope) checkExpiry(now time.Time) error {
	if e.ExpiresAt == nil {
		return nil
	}
	expires, err := text.ParseRFC3339(*e.ExpiresAt)
	if err != nil {
		return refuse("bad-envelope", "expiresAt is not an RFC 3339 time")
	}
	if !now.Before(expires) {
		return refuse("envelope-expired", "the envelope expired at %s", formatTime(expires))
	}
	return nil
}

// Seal returns a signed envelope around data, a Schema.org object in JSON. It
// expires at the given time unless that is zero, and with the Permit in any case.
func (s *Session) Seal(ctx context.Context, data []byte, expires time.Time) ([]byte, error) {
	data, err := strictjson.Canonical(data)
	if err != nil {
		return nil, err
	}
	e := envelope{Data: data, Author: s.rootText, Proofs: jsontext.Value(s.proofsText)}
	if !expires.IsZero() {
		e.ExpiresAt = new(formatTime(expires))
	}
	cid, hash, err := e.hashes()
	if err != nil {
		return nil, err
	}
	signature, err := s.private.Sign(ctx, hash[:])
	if err != nil {
		return nil, err
	}
	e.ContentHash = cid
	e.Hash = hex.EncodeToString(hash[:])
	e.Signature = encodeBase64(signature)
	return json.Marshal(e)
}

// Open verifies an envelope of at most [Config.MaxBody] bytes, whose Permit must
// have all the scopes, and returns its data in canonical form. Nothing keeps an
// envelope from being opened twice.
func (v *Verifier) Open(sealed []byte, scopes ...string) (data []byte, id Identity, err error) {
	if int64(len(sealed)) > v.cfg.MaxBody {
		return nil, Identity{}, refuse("too-large", "the envelope is larger than %d bytes", v.cfg.MaxBody)
	}
	e, err := parseEnvelope(sealed)
	if err != nil {
		return nil, Identity{}, err
	}
	now := v.cfg.Now()
	if err := e.checkExpiry(now); err != nil {
		return nil, Identity{}, err
	}
	checkSignature := func(c *credentials, _ bool) error { return e.checkSignature(c.delegated) }
	author := credentialsText{root: e.Author, proofs: string(e.Proofs)}
	id, err = v.authenticate(author, scopes, now, netip.Prefix{}, checkSignature)
	if err != nil {
		return nil, Identity{}, err
	}
	return e.Data, id, nil
}
