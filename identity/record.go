package identity

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// A Record announces a user's keys. It is signed only by the key that it
// announces and names no host, so it is as trustworthy as the zone it came from.
type Record struct {
	Username string // 1 to 64 bytes of UTF-8
	X25519   [32]byte
	Key      *key.PublicKey
	Time     time.Time
	Versions []uint8 // of DMP that the user reads, ascending; empty means 1 alone
}

// Fingerprint returns the 16 hex digits by which DMP names the two keys together.
func (r Record) Fingerprint() string {
	sum := sha256.Sum256(slices.Concat(r.X25519[:], r.Key.Bytes()))
	return hex.EncodeToString(sum[:8])
}

// SignRecord returns the text of r. Key may be nil, and is otherwise the signer's key.
func SignRecord(ctx context.Context, r Record, signer key.Signer) (string, error) {
	public, err := signerKey(signer, r.Key)
	if err := errors.Join(err, checkTime("the record's time", r.Time)); err != nil {
		return "", err
	}
	if problem := r.problem(); problem != "" {
		return "", fault.New(fault.Usage, "bad-record", "cannot write an identity record: %s", problem)
	}
	body := slices.Concat([]byte{byte(len(r.Username))}, []byte(r.Username), r.X25519[:], public.Bytes())
	body = appendTime(body, r.Time)
	if len(r.Versions) > 0 && !slices.Equal(r.Versions, []uint8{1}) {
		body = append(append(body, byte(len(r.Versions))), r.Versions...)
	}
	return recordLayout.seal(ctx, body, signer)
}

func (r Record) problem() string {
	switch {
	case r.Username == "" || len(r.Username) > 64 || !utf8.ValidString(r.Username):
		return "a username is 1 to 64 bytes of UTF-8"
	case len(r.Versions) > 255:
		return "it has over 255 versions"
	case !slices.IsSorted(r.Versions) || len(slices.Compact(slices.Clone(r.Versions))) != len(r.Versions):
		return "the versions do not ascend"
	}
	return ""
}

// ParseRecord reads an identity record ("bad-record") and checks its signature
// ("bad-signature"). Versions is never empty.
func ParseRecord(txt string) (Record, error) {
	r, err := readRecord(txt)
	if err != nil {
		return Record{}, err
	}
	c := newChecker()
	if !c.signedBy(r.signed, r.key) {
		return Record{}, recordLayout.forged()
	}
	r.Key = c.key(r.key)
	return r.Record, nil
}

// A rawRecord is well formed. Its signature is unchecked, and its Key is nil.
type rawRecord struct {
	signed
	Record
	key rawKey
}

func readRecord(txt string) (rawRecord, error) {
	s, f, err := recordLayout.open(txt)
	if err != nil {
		return rawRecord{}, err
	}
	end := 1 + int(f[0])
	if len(f) < end+2*keySize+8 {
		return rawRecord{}, recordLayout.malformed("it is cut short")
	}
	name, f := string(f[1:end]), f[end:]
	r := Record{Username: name, X25519: [32]byte(f), Time: readTime(f[64:]), Versions: []uint8{1}}
	if suffix := f[72:]; len(suffix) > 0 {
		if r.Versions = suffix[1:]; suffix[0] == 0 || int(suffix[0]) != len(r.Versions) {
			return rawRecord{}, recordLayout.malformed("its body does not end with a list of versions")
		}
	}
	if problem := r.problem(); problem != "" {
		return rawRecord{}, recordLayout.malformed("%s", problem)
	}
	return rawRecord{s, r, rawKey(f[32:])}, nil
}
