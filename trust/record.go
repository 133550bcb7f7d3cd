package trust

import (
	"context"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// The formats of a record. One history may hold both.
const (
	recordFormatV1 = "keyturn-history-v1"
	recordFormatV2 = "keyturn-history-v2" // it has service keys, seals, withdrawals or a holder's name
)

// A Record is one change of a policy, with the signatures that it has so far.
// It grants nothing until a [History] has accepted it.
type Record struct {
	wire   recordLine // once parsed, wire.Record is canonical and lacks the seals, which are large
	body   recordBody
	digest Digest // of the whole body
}

// A recordLine is one line of the history file.
type recordLine struct {
	Record     jsontext.Value               `json:"record"`
	Signatures boundedList[recordSignature] `json:"signatures"`
}

type recordSignature struct {
	Fingerprint key.Fingerprint `json:"fingerprint"`
	Value       []byte          `json:"value"`

	verifiedWith *key.PublicKey // the key that Value has been verified with, if any
}

// A recordBody is the part of a record that is signed.
type recordBody struct {
	Format     string                 `json:"format"`
	Version    int                    `json:"version"`
	Previous   Digest                 `json:"previous,omitzero"`
	Time       time.Time              `json:"time"`
	ExpiresAt  time.Time              `json:"expires_at,omitzero"`
	Catalog    string                 `json:"catalog"`
	Algorithms []key.Algorithm        `json:"algorithms"`
	Rules      Rules                  `json:"rules"`
	Keys       boundedList[recordKey] `json:"keys"` // only the entries that are new or changed

	ServiceKeys boundedList[recordServiceKey] `json:"service_keys,omitempty"` // likewise

	Seals       []string                      `json:"seals,omitempty"` // each is a [Subject.entry]
	Withdrawals boundedList[recordWithdrawal] `json:"withdrawals,omitempty"`
}

// A recordKey is a key's entry as a record holds it.
type recordKey struct {
	Key
	PublicKey []byte `json:"public_key,omitzero"` // only in the first record that has it
}

// A recordServiceKey is a service key's entry as a record holds it.
type recordServiceKey struct {
	ServiceKey
	PublicKey []byte `json:"public_key"`
}

// Checkpoint returns the record's version and digest. Signatures are not part
// of the digest.
func (r *Record) Checkpoint() Checkpoint {
	return Checkpoint{Version: r.body.Version, Digest: r.digest}
}

// Time returns when the record says that it was proposed. No verdict rests on it.
func (r *Record) Time() time.Time { return r.body.Time }

// ExpiresAt returns the expiry that the record gives the history, or zero for none.
func (r *Record) ExpiresAt() time.Time { return r.body.ExpiresAt }

// Bytes returns the record as one line of JSON, without a line end.
func (r *Record) Bytes() ([]byte, error) {
	body, err := insertSeals(r.wire.Record, r.body.Seals)
	if err != nil {
		return nil, err
	}
	return json.Marshal(&recordLine{Record: body, Signatures: r.wire.Signatures})
}

// message returns the bytes that each key signs.
func (r *Record) message() []byte { return append([]byte(r.body.Format+"\x00"), r.digest[:]...) }

// isIntact reports whether the signature is that key's signature of r.
func (r *Record) isIntact(signature recordSignature, public *key.PublicKey) bool {
	if public == nil {
		return false
	}
	return public.Equal(signature.verifiedWith) || verifyWithoutExpanding(public, r.message(), signature.Value)
}

// Sign adds the signer's signature, in place of any earlier one of theirs.
func (r *Record) Sign(ctx context.Context, signer key.Signer) error {
	value, err := signer.Sign(ctx, r.message())
	if err != nil {
		return err
	}
	pub := signer.Public()
	if !pub.Verify(r.message(), value) {
		return fault.New(fault.Signing, string(BadSignature),
			"the backend of %s returned a signature that does not verify", pub.ID())
	}
	signature := recordSignature{Fingerprint: pub.Fingerprint(), Value: value, verifiedWith: pub}
	bySameKey := func(s recordSignature) bool { return s.Fingerprint == signature.Fingerprint }
	r.wire.Signatures = slices.DeleteFunc(r.wire.Signatures, bySameKey)
	r.wire.Signatures = append(r.wire.Signatures, signature)
	return nil
}

// KeyIDs returns the ids of the entries that the record adds or changes.
//
// Deprecated: Use [History.Review], whose Changes name each key and say what becomes of it.
func (r *Record) KeyIDs() []string {
	ids := make([]string, len(r.body.Keys))
	for i, k := range r.body.Keys {
		ids[i] = k.ID
	}
	return ids
}
