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
	r := new(Record)
	if err := r.decode(data); err != nil {
		// A format that is newer than ours is not damage, and gets an error of its own.
		if newer := format.Newer(peekHeader(data).Format, recordFormatV2); newer != nil {
			return nil, newer
		}
		return nil, malformedRecord("%s", jsonerr.Describe(err))
	}
	if r.body.Version < 1 {
		return nil, malformedRecord("its version is %d, and versions count from 1", r.body.Version)
	}
	if err := r.parsePublicKeys(); err != nil {
		return nil, err
	}
	if err := r.canonicalize(); err != nil {
		return nil, malformedRecord("%v", err)
	}
	r.digest = sha256.Sum256(r.wire.Record)
	return r, nil
}

// decode fills in the record from its line, and refuses unknown members.
func (r *Record) decode(data []byte) error {
	if err := json.Unmarshal(data, &r.wire, json.RejectUnknownMembers(true)); err != nil {
		return err
	}
	if err := json.Unmarshal(r.wire.Record, &r.body, json.RejectUnknownMembers(true)); err != nil {
		return err
	}
	if needed := r.body.neededFormat(); r.body.Format != needed {
		return fmt.Errorf("its format is not %s", needed)
	}
	return r.body.checkSealsAndWithdrawals()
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

// canonicalize puts the signed bytes in their RFC 8785 form, and checks that
// writing out what was understood gives those same bytes. So nothing is signed
// that decoding drops or that another reader could take differently, such as a
// null, or an expiry in the year 1 that would here mean never.
func (r *Record) canonicalize() error {
	understood, err := r.body.canonical()
	if err != nil {
		return err
	}
	if bytes.Equal(understood, r.wire.Record) { // as keyturn writes it
		return nil
	}
	if err := r.wire.Record.Canonicalize(); err != nil {
		return err
	}
	if !bytes.Equal(understood, r.wire.Record) {
		return errors.New("a member is missing, null, empty or not in its one spelling")
	}
	return nil
}

// canonical returns the body in its RFC 8785 form.
func (b *recordBody) canonical() ([]byte, error) {
	withoutSeals := *b
	withoutSeals.Seals = nil
	written, err := json.Marshal(&withoutSeals)
	if err != nil {
		return nil, err
	}
	value := jsontext.Value(written)
	if err := value.Canonicalize(); err != nil {
		return nil, err
	}
	if len(b.Seals) == 0 {
		return value, nil
	}
	return insertSeals(value, b.Seals)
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
type boundedList[T recordKey | recordSignature | recordWithdrawal] []T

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
