package delegate

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/base32"
	"encoding/hex"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/zeebo/blake3"

	"github.com/keyturn/keyturn/internal/encoding/strictjson"
	"github.com/keyturn/keyturn/internal/encoding/text"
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

	EncryptedData   *jsontext.Value `json:"encryptedData,omitzero"`
	EncryptionNonce *jsontext.Value `json:"encryptionNonce,omitzero"`
	KEMCiphertext   *jsontext.Value `json:"kemCiphertext,omitzero"`
	RecipientKeyID  *jsontext.Value `json:"recipientKeyId,omitzero"`
}

// hashes returns the content's CID and the hash that is signed. Data is canonical.
func (e *envelope) hashes() (cid string, hash [32]byte, err error) {
	var kind struct {
		Context jsontext.Value `json:"@context"`
		Type    string         `json:"@type"`
	}
	if json.Unmarshal(e.Data, &kind) != nil || kind.Context == nil || kind.Type == "" {
		return "", hash, refuse("bad-envelope", `an envelope's data is an object with "@context" and "@type"`)
	}
	sum := sha256.Sum256(e.Data)
	cid = "b" + strings.ToLower(base32.StdEncoding.WithPadding(base32.NoPadding).EncodeToString(append([]byte{0x01, 0x55, 0x12, 0x20}, sum[:]...)))
	type author struct {
		PublicKey string
	}
	text, err := json.Marshal(struct { // in the order of RFC 8785
		Author          author         `json:"author"`
		ContentHash     string         `json:"contentHash"`
		Data            jsontext.Value `json:"data"`
		EncryptedData   *string        `json:"encryptedData"`
		EncryptionNonce *string        `json:"encryptionNonce"`
		ExpiresAt       *string        `json:"expiresAt"`
		KEMCiphertext   *string        `json:"kemCiphertext"`
		RecipientHash   *string        `json:"recipientHash"`
	}{Author: author{e.Author}, ContentHash: cid, Data: e.Data, ExpiresAt: e.ExpiresAt})
	return cid, blake3.Sum256(text), err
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
		return refuse("envelope-expired", "the envelope expired at %s", stamp(expires))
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
		e.ExpiresAt = new(stamp(expires))
	}
	cid, hash, err := e.hashes()
	if err != nil {
		return nil, err
	}
	signature, err := s.private.Sign(ctx, hash[:])
	if err != nil {
		return nil, err
	}
	e.ContentHash, e.Hash, e.Signature = cid, hex.EncodeToString(hash[:]), encode(signature)
	return json.Marshal(e)
}

// Open verifies an envelope of at most [Config.MaxBody] bytes, whose Permit must
// have all the scopes, and returns its data in canonical form. Nothing keeps an
// envelope from being opened twice.
func (v *Verifier) Open(text []byte, scopes ...string) (data []byte, id Identity, err error) {
	if int64(len(text)) > v.cfg.MaxBody {
		return nil, id, refuse("too-large", "the envelope is larger than %d bytes", v.cfg.MaxBody)
	}
	var e envelope
	if text, err = strictjson.Canonical(text); err == nil {
		err = json.Unmarshal(text, &e)
	}
	if err != nil {
		return nil, id, refuse("bad-envelope", "the envelope cannot be read: %.200v", err)
	}
	if cmp.Or(e.EncryptedData, e.EncryptionNonce, e.KEMCiphertext, e.RecipientKeyID) != nil {
		return nil, id, refuse("encrypted-envelope", "encrypted envelopes are not supported")
	}
	now := v.cfg.Now()
	if err := e.checkExpiry(now); err != nil {
		return nil, id, err
	}
	id, err = v.authenticate(credentialsText{e.Author, string(e.Proofs)}, scopes, now, func(c *credentials, _ bool) error {
		cid, hash, err := e.hashes()
		if err != nil {
			return err
		}
		signature, ok := decode(e.Signature)
		if !ok || e.Hash != "" && e.Hash != hex.EncodeToString(hash[:]) || e.ContentHash != "" && e.ContentHash != cid || !c.delegated.Verify(hash[:], signature) {
			return refuse("bad-signature", "the envelope is not what the delegated key signed")
		}
		return nil
	})
	if err != nil {
		return nil, Identity{}, err
	}
	return e.Data, id, nil
}
