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
	public, signerErr := signerKey(signer, r.Key)
	if err := errors.Join(signerErr, checkTime("the record's time", r.Time)); err != nil {
		return "", err
	}
	if err := r.checkFields(); err != nil {
		return "", fault.New(fault.Usage, "bad-record", "cannot write an identity record: %v", err)
	}
	body := []byte{byte(len(r.Username))}
	body = append(body, r.Username...)
	body = append(body, r.X25519[:]...)
	body = append(body, public.Bytes()...)
	body = appendTime(body, r.Time)
	// Version 1 alone is written as no list at all.
	if len(r.Versions) > 0 && !slices.Equal(r.Versions, []uint8{1}) {
		body = append(body, byte(len(r.Versions)))
		body = append(body, r.Versions...)
	}
	return recordLayout.seal(ctx, body, signer)
}

func (r Record) checkFields() error {
	if r.Username == "" || len(r.Username) > 64 || !utf8.ValidString(r.Username) {
		return errors.New("a username is 1 to 64 bytes of UTF-8")
	}
	if len(r.Versions) > 255 {
		return errors.New("it has over 255 versions")
	}
	for i := 1; i < len(r.Versions); i++ {
		if r.Versions[i] <= r.Versions[i-1] {
			return errors.New("the versions do not ascend")
		}
	}
	return nil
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
		return Record{}, recordLayout.badSignature()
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
	record, body, err := recordLayout.open(txt)
	if err != nil {
		return rawRecord{}, err
	}
	nameSize := int(body.takeByte())
	if len(body) < nameSize+2*keySize+numberSize {
		return rawRecord{}, recordLayout.malformed("it is cut short")
	}
	r := rawRecord{signed: record}
	r.Username = string(body.take(nameSize))
	r.X25519 = body.takeKey()
	r.key = body.takeKey()
	r.Time = body.takeTime()
	r.Versions = []uint8{1}
	if len(body) > 0 {
		count := int(body.takeByte())
		if count == 0 || count != len(body) {
			return rawRecord{}, recordLayout.malformed("its body does not end with a list of versions")
		}
		r.Versions = body
	}
	if err := r.checkFields(); err != nil {
		return rawRecord{}, recordLayout.malformed("%v", err)
	}
	return r, nil
}
