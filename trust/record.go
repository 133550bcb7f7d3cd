package trust

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/format"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
)

const (
	recordFormat = "keyturn-history-v1"

	// maxRecordItems bounds the keys and the signatures of a record, and with
	// them the work that one unauthenticated line can ask for.
	maxRecordItems = 4096

	// maxRecordSize and maxRecordValues bound the memory that one line takes. A
	// record with the most keys and signatures has 41 MiB and 60,000 values.
	maxRecordSize   = 64 << 20
	maxRecordValues = 250_000

	// maxKeys bounds a history's keys. Its size bounds those that have signed
	// to fewer, but an entry without a public key takes few bytes.
	maxKeys = 50_000
)

// A Digest names a record. The digest of a history's first record is its pin.
type Digest [sha256.Size]byte

// ParseDigest reads 64 hex digits in any letter case, with or without "sha256:".
func ParseDigest(s string) (Digest, error) {
	f, err := key.ParseFingerprint(s) // a fingerprint is written the same way
	if err != nil {
		return Digest{}, fault.New(fault.Usage, "bad-digest", "%q is not sha256: and 64 hex digits", s)
	}
	return Digest(f), nil
}

// String returns "sha256:" and 64 hex digits.
func (d Digest) String() string { return "sha256:" + key.Fingerprint(d).String() }

// MarshalText returns the digest as [Digest.String] does.
func (d Digest) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText reads a digest as [ParseDigest] does.
func (d *Digest) UnmarshalText(text []byte) (err error) {
	*d, err = ParseDigest(string(text))
	return err
}

// A Record is one change of a policy, with the signatures that it has so far.
// It grants nothing until a [History] has accepted it.
type Record struct {
	wire   recordLine // wire.Record is canonical
	body   recordBody
	digest Digest
}

type recordLine struct {
	Record     jsontext.Value        `json:"record"`
	Signatures list[recordSignature] `json:"signatures"`
}

type recordSignature struct {
	Fingerprint key.Fingerprint `json:"fingerprint"`
	Value       []byte          `json:"value"`

	checkedBy *key.PublicKey // the key that Value has been verified with, if any
}

type recordBody struct {
	Format     string          `json:"format"`
	Version    int             `json:"version"`
	Previous   Digest          `json:"previous,omitzero"`
	Time       time.Time       `json:"time"`
	ExpiresAt  time.Time       `json:"expires_at,omitzero"`
	Catalog    string          `json:"catalog"`
	Algorithms []key.Algorithm `json:"algorithms"`
	Rules      Rules           `json:"rules"`
	Keys       list[recordKey] `json:"keys"` // only the entries that are new or changed
}

type recordKey struct {
	Key
	PublicKey []byte `json:"public_key,omitzero"` // only in the first record that has it
}

// A list is a JSON array that is refused as soon as it passes maxRecordItems.
type list[T recordKey | recordSignature] []T

func (l *list[T]) UnmarshalJSONFrom(dec *jsontext.Decoder) error {
	if dec.PeekKind() != '[' {
		return errors.New("an array is needed")
	}
	_, err := dec.ReadToken()
	for err == nil && dec.PeekKind() != ']' {
		if len(*l) == maxRecordItems {
			return fmt.Errorf("it has more than %d items", maxRecordItems)
		}
		*l = append(*l, *new(T))
		err = json.UnmarshalDecode(dec, &(*l)[len(*l)-1])
	}
	if err == nil {
		_, err = dec.ReadToken()
	}
	return err
}

// ParseRecord reads one record, such as a pending change. It checks the form
// only: [History.Review] says what the record does and who has signed it.
func ParseRecord(data []byte) (*Record, error) {
	data, _, err := text.Decode(data)
	if err != nil {
		return nil, err
	}
	return parseRecord(data)
}

func parseRecord(data []byte) (*Record, error) {
	if err := checkRecordSize(data); err != nil {
		return nil, err
	}
	r := new(Record)
	err := json.Unmarshal(data, &r.wire, json.RejectUnknownMembers(true))
	if err == nil {
		err = json.Unmarshal(r.wire.Record, &r.body, json.RejectUnknownMembers(true))
	}
	if err != nil || r.body.Format != recordFormat {
		return nil, unreadableRecord(data, err)
	}
	if r.body.Version < 1 {
		return nil, malformedRecord("its version is %d, and versions count from 1", r.body.Version)
	}
	for i := range r.body.Keys {
		if k := &r.body.Keys[i]; k.PublicKey != nil {
			if k.Public, err = key.NewPublicKey(k.Algorithm, k.PublicKey); err != nil {
				return nil, malformedRecord("key %.200q: %v", k.ID, err)
			}
		}
	}
	if err := r.canonicalize(); err != nil {
		return nil, malformedRecord("%v", err)
	}
	r.digest = sha256.Sum256(r.wire.Record)
	return r, nil
}

func checkRecordSize(data []byte) error {
	if len(data) > maxRecordSize {
		return malformedRecord("it is larger than the limit of %d MiB", maxRecordSize>>20)
	}
	if bytes.Count(data, []byte(",")) > maxRecordValues {
		return malformedRecord("it passes the limit of %d values", maxRecordValues)
	}
	return nil
}

// canonicalize puts the signed bytes in their RFC 8785 form, and checks that
// writing out what was understood gives those same bytes. So nothing is signed
// that decoding drops or that another reader could take differently, such as a
// null, or an expiry in the year 1 that would here mean never.
func (r *Record) canonicalize() error {
	written, err := json.Marshal(&r.body)
	understood := jsontext.Value(written)
	if err = errors.Join(err, understood.Canonicalize(), r.wire.Record.Canonicalize()); err != nil {
		return err
	}
	if !bytes.Equal(understood, r.wire.Record) {
		return errors.New("a member is missing, null, empty or not in its one spelling")
	}
	return nil
}

// unreadableRecord tells a format that is newer than ours from damage.
func unreadableRecord(data []byte, cause error) error {
	if err := format.Newer(skim(data).Format, recordFormat); err != nil {
		return err
	}
	if cause == nil {
		return malformedRecord("its format is not %s", recordFormat)
	}
	return malformedRecord("%v", cause)
}

type recordHeader struct {
	Format  string `json:"format"`
	Version int    `json:"version"`
}

// skim reads what it can of a line that is being refused, to say why.
func skim(data []byte) recordHeader {
	var line struct {
		Record recordHeader `json:"record"`
	}
	if checkRecordSize(data) == nil {
		_ = json.Unmarshal(data, &line) // what cannot be read stays zero
	}
	return line.Record
}

func malformedRecord(format string, args ...any) *fault.Error {
	return broken("history-malformed", "not a key history record: "+format, args...)
}

// Checkpoint returns the record's version and digest. Signatures are not part
// of the digest.
func (r *Record) Checkpoint() Checkpoint { return Checkpoint{r.body.Version, r.digest} }

// Time returns when the record says that it was proposed. No verdict rests on it.
func (r *Record) Time() time.Time { return r.body.Time }

// ExpiresAt returns the expiry that the record gives the history, or zero for none.
func (r *Record) ExpiresAt() time.Time { return r.body.ExpiresAt }

// Bytes returns the record as one line of JSON, without a line end.
func (r *Record) Bytes() ([]byte, error) { return json.Marshal(&r.wire) }

func (r *Record) message() []byte { return append([]byte(recordFormat+"\x00"), r.digest[:]...) }

// Sign adds the signer's signature, in place of any earlier one of theirs.
func (r *Record) Sign(ctx context.Context, signer key.Signer) error {
	value, err := signer.Sign(ctx, r.message())
	if err != nil {
		return err
	}
	pub := signer.Public()
	if !pub.Verify(r.message(), value) {
		return fault.New(fault.Signing, string(BadSignature), "the backend of %s returned a signature that does not verify", pub.ID())
	}
	r.wire.Signatures = slices.DeleteFunc(r.wire.Signatures, func(s recordSignature) bool { return s.Fingerprint == pub.Fingerprint() })
	r.wire.Signatures = append(r.wire.Signatures, recordSignature{pub.Fingerprint(), value, pub})
	return nil
}

// KeyIDs returns the ids of the entries that the record adds or changes.
func (r *Record) KeyIDs() []string {
	ids := make([]string, len(r.body.Keys))
	for i, k := range r.body.Keys {
		ids[i] = k.ID
	}
	return ids
}
