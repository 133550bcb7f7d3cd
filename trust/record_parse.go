package trust

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/format"
	"github.com/keyturn/keyturn/internal/encoding/jsonerr"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
)

const (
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
	if r := parseAsWritten(data); r != nil {
		return r, nil
	}
	r := new(Record)
	err := r.decode(data)
	if err != nil {
		err = malformedRecord("%s", jsonerr.Describe(err))
	} else {
		err = r.checkBody()
	}
	if err != nil {
		// A format that is newer than ours is not damage, and gets an error of its own.
		if newer := format.Newer(peekHeader(data).Format, recordFormatV2); newer != nil {
			return nil, newer
		}
		return nil, err
	}
	if err := r.canonicalize(); err != nil {
		return nil, malformedRecord("%v", err)
	}
	return r, nil
}

// decode fills in the record from its line, and refuses unknown members.
func (r *Record) decode(data []byte) error {
	if err := json.Unmarshal(data, &r.wire, json.RejectUnknownMembers(true)); err != nil {
		return err
	}
	return json.Unmarshal(r.wire.Record, &r.body, json.RejectUnknownMembers(true))
}

// checkBody checks the form of what has been decoded, and parses its public keys.
func (r *Record) checkBody() error {
	if needed := r.body.neededFormat(); r.body.Format != needed {
		return malformedRecord("its format is not %s", needed)
	}
	if err := r.body.checkSealsAndWithdrawals(); err != nil {
		return malformedRecord("%v", err)
	}
	if r.body.Version < 1 {
		return malformedRecord("its version is %d, and versions count from 1", r.body.Version)
	}
	return r.parsePublicKeys()
}

// parsePublicKeys sets Public in each entry that brings its public key.
func (r *Record) parsePublicKeys() error {
	for i := range r.body.Keys {
		entry := &r.body.Keys[i]
		if entry.PublicKey == nil {
			continue
		}
		public, err := key.NewPublicKey(entry.Algorithm, entry.PublicKey)
		if err != nil {
			return malformedRecord("key %.200q: %v", entry.ID, err)
		}
		entry.Public = public
	}
	for i := range r.body.ServiceKeys {
		entry := &r.body.ServiceKeys[i]
		public, err := key.NewPublicKey(entry.Algorithm, entry.PublicKey)
		if err != nil {
			return malformedRecord("service key %.200q: %v", entry.ID, err)
		}
		entry.Public = public
	}
	return nil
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

// canonicalize finds the digest of the signed bytes in their RFC 8785 form, and checks that
// writing out what was understood gives those same bytes. So nothing is signed
// that decoding drops or that another reader could take differently, such as a
// null, or an expiry in the year 1 that would here mean never.
func (r *Record) canonicalize() error {
	others, err := r.body.canonicalWithoutSeals()
	if err != nil {
		return err
	}
	understood, err := insertSeals(others, r.body.Seals)
	if err != nil {
		return err
	}
	if !bytes.Equal(understood, r.wire.Record) { // it is equal as keyturn writes it
		if err := r.wire.Record.Canonicalize(); err != nil {
			return err
		}
		if !bytes.Equal(understood, r.wire.Record) {
			return errors.New("a member is missing, null, empty or not in its one spelling")
		}
	}
	r.wire.Record = others
	r.digest = sha256.Sum256(understood)
	return nil
}

// canonicalWithoutSeals returns the RFC 8785 form of the body's other members.
func (b *recordBody) canonicalWithoutSeals() ([]byte, error) {
	others := *b
	others.Seals = nil
	written, err := json.Marshal(&others)
	if err != nil {
		return nil, err
	}
	value := jsontext.Value(written)
	err = value.Canonicalize()
	return value, err
}

// A recordHeader is what a record says of itself before anything else.
type recordHeader struct {
	Format  string `json:"format"`
	Version int    `json:"version"`
}

// peekHeader reads what it can of a line that is being refused, to say why.
func peekHeader(data []byte) recordHeader {
	var line struct {
		Record recordHeader `json:"record"`
	}
	if checkRecordSize(data) == nil {
		_ = json.Unmarshal(data, &line) // what cannot be read stays zero
	}
	return line.Record
}

func malformedRecord(format string, args ...any) *fault.Error {
	return brokenHistory("history-malformed", "not a key history record: "+format, args...)
}

// A boundedList is a JSON array that is refused as soon as it passes maxRecordItems.
type boundedList[T recordKey | recordSignature | recordWithdrawal | recordServiceKey] []T

// UnmarshalJSONFrom reads the array one item at a time.
func (l *boundedList[T]) UnmarshalJSONFrom(dec *jsontext.Decoder) error {
	if dec.PeekKind() != '[' {
		return errors.New("an array is needed")
	}
	if _, err := dec.ReadToken(); err != nil {
		return err
	}
	for dec.PeekKind() != ']' {
		if len(*l) == maxRecordItems {
			return fmt.Errorf("it has more than %d items", maxRecordItems)
		}
		var empty T
		*l = append(*l, empty)
		item := &(*l)[len(*l)-1]
		if err := json.UnmarshalDecode(dec, item); err != nil {
			return err
		}
	}
	_, err := dec.ReadToken()
	return err
}
