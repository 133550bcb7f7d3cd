package keystore

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/mishap"
	"github.com/keyturn/keyturn/key"
)

const (
	recordVersion = 1
	recordExt     = ".json"
	maxRecordSize = 64 << 10
)

// A record is an [Entry] on disk.
type record struct {
	Version     int             `json:"version"`
	Name        string          `json:"name"`
	Algorithm   key.Algorithm   `json:"algorithm"`
	Fingerprint key.Fingerprint `json:"fingerprint"`
	PublicKey   []byte          `json:"public_key"`
	Backend     string          `json:"backend"`
	Location    string          `json:"location"`
	CreatedAt   time.Time       `json:"created_at"`
}

// recordFile returns the name of a key's record. It is in lower case, so that
// names clash alike on every file system.
func recordFile(name string) string { return strings.ToLower(name) + recordExt }

func (s *Store) recordPath(name string) string { return filepath.Join(s.dir, recordFile(name)) }

// encodeRecord refuses to write what could not be read back.
func encodeRecord(e Entry) ([]byte, error) {
	r := record{
		Version:     recordVersion,
		Name:        e.Name,
		Algorithm:   e.Public.Algorithm(),
		Fingerprint: e.Public.Fingerprint(),
		PublicKey:   e.Public.Bytes(),
		Backend:     e.Backend,
		Location:    e.Location,
		CreatedAt:   e.CreatedAt,
	}
	data, err := json.Marshal(r, jsontext.WithIndent("  "))
	if err != nil || e.Location == "" || len(data) >= maxRecordSize {
		return nil, fault.New(fault.Signing, "backend-failed",
			"the %s backend gave a location that is empty, too long or not UTF-8", e.Backend)
	}
	return append(data, '\n'), nil
}

func readRecord(path string) (Entry, error) {
	data, _, err := text.ReadFile(path, maxRecordSize)
	if err != nil {
		return Entry{}, fault.From(err, fault.Signing, "unreadable").WithKind(fault.Signing)
	}
	e, err := decodeRecord(data, filepath.Base(path))
	if err != nil {
		err = mishap.Explain(err, data, "a key record")
		return Entry{}, fault.From(err, fault.Signing, "damaged-record").At(path, 0)
	}
	return e, nil
}

// decodeRecord reads a record, and checks that it agrees with itself and with the
// name of its file.
func decodeRecord(data []byte, fileName string) (Entry, error) {
	if err := checkRecordVersion(data); err != nil {
		return Entry{}, err
	}
	var r record
	if err := json.Unmarshal(data, &r, json.RejectUnknownMembers(true)); err != nil {
		return Entry{}, damagedRecord("%w", err)
	}
	if r.Version != recordVersion || r.Backend == "" || r.Location == "" || r.CreatedAt.IsZero() {
		return Entry{}, damagedRecord("it lacks version, backend, location or created_at")
	}
	public, err := key.NewPublicKey(r.Algorithm, r.PublicKey)
	if err != nil {
		return Entry{}, damagedRecord("%w", err)
	}
	if err := checkName(r.Name, public); err != nil {
		return Entry{}, damagedRecord("%w", err)
	}
	if public.Fingerprint() != r.Fingerprint {
		return Entry{}, damagedRecord("its public key does not have its fingerprint")
	}
	if recordFile(r.Name) != fileName {
		return Entry{}, damagedRecord("it names the key %s, so the file must be %s", r.Name, recordFile(r.Name))
	}
	return Entry{Name: r.Name, Public: public, Backend: r.Backend, Location: r.Location, CreatedAt: r.CreatedAt}, nil
}

// checkRecordVersion reads the version alone, so that a later version's new members
// are not reported as damage.
func checkRecordVersion(data []byte) error {
	var head struct {
		Version int `json:"version"`
	}
	err := json.Unmarshal(data, &head)
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return damagedRecord("it is cut short")
	}
	if err != nil {
		return damagedRecord("%w", err)
	}
	if head.Version > recordVersion {
		return fault.New(fault.Signing, "unsupported-version",
			"the key record has version %d, and this keyturn reads version %d", head.Version, recordVersion).
			WithHint("upgrade keyturn")
	}
	return nil
}

func damagedRecord(format string, args ...any) error {
	return fault.New(fault.Signing, "damaged-record", "the key record is damaged: %w", fmt.Errorf(format, args...)).
		WithHint("restore it from a backup, or move it away and import the key again")
}
