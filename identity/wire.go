package identity

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/binary"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// Sizes, in bytes.
const (
	maxText    = 1200 // of a record's whole text
	keySize    = ed25519.PublicKeySize
	sigSize    = ed25519.SignatureSize
	numberSize = 8 // of a sequence number or a time
)

// A rawKey is a public key as a record gives it, not yet known to be a point.
type rawKey [keySize]byte

func rawOf(k *key.PublicKey) rawKey {
	return rawKey(k.Bytes())
}

// A layout describes one kind of record. Its text is the prefix, and then a body and
// its signatures in base64. The body begins with the magic.
type layout struct {
	name       string
	prefix     string
	magic      string
	signatures int
}

var (
	rotationLayout   = layout{name: "rotation", prefix: "v=dmp1;t=rotation;", magic: "DMPROT1", signatures: 2}
	revocationLayout = layout{name: "revocation", prefix: "v=dmp1;t=revocation;", magic: "DMPRV01", signatures: 1}
	recordLayout     = layout{name: "identity", prefix: "v=dmp1;t=identity;d=", signatures: 1}
)

// A signed is a decoded record: the bytes that were signed, and their signatures.
type signed struct {
	body string
	sigs string
}

// compare gives records a fixed order.
func (s signed) compare(other signed) int {
	return cmp.Or(cmp.Compare(s.body, other.body), cmp.Compare(s.sigs, other.sigs))
}

// fields is the part of a body that is still to be read. The caller checks its length first.
type fields []byte

func (f *fields) take(n int) []byte {
	taken := (*f)[:n]
	*f = (*f)[n:]
	return taken
}

func (f *fields) takeByte() byte {
	return f.take(1)[0]
}

func (f *fields) takeKey() rawKey {
	return rawKey(f.take(keySize))
}

func (f *fields) takeNumber() uint64 {
	return binary.BigEndian.Uint64(f.take(numberSize))
}

func (f *fields) takeTime() time.Time {
	seconds := min(f.takeNumber(), lastSecond)
	return time.Unix(int64(seconds), 0).UTC()
}

// open decodes txt. The fields are the body after its magic, and have at least two bytes.
func (l layout) open(txt string) (signed, fields, error) {
	encoded, ok := strings.CutPrefix(txt, l.prefix)
	switch {
	case !ok:
		return signed{}, nil, l.malformed("it does not begin with %s", l.prefix)
	case len(txt) > maxText:
		return signed{}, nil, l.malformed("it has %d bytes, and the limit is %d", len(txt), maxText)
	case strings.ContainsAny(encoded, "\r\n"): // which the decoder would skip
		return signed{}, nil, l.malformed("it has a line break")
	}
	data, err := base64.StdEncoding.DecodeString(encoded)
	if err != nil {
		return signed{}, nil, l.malformed("%w", err)
	}
	bodySize := len(data) - l.signatures*sigSize
	if bodySize < len(l.magic)+2 {
		return signed{}, nil, l.malformed("it is cut short")
	}
	if string(data[:len(l.magic)]) != l.magic {
		return signed{}, nil, l.malformed("its body does not begin with %s", l.magic)
	}
	record := signed{body: string(data[:bodySize]), sigs: string(data[bodySize:])}
	return record, data[len(l.magic):bodySize], nil
}

// openWithSubject opens a record whose body is a subject and then exactly size bytes,
// which are the fields that it returns.
func (l layout) openWithSubject(txt string, size int) (signed, Subject, fields, error) {
	record, body, err := l.open(txt)
	if err != nil {
		return signed{}, Subject{}, nil, err
	}
	subjectType := SubjectType(body.takeByte())
	nameSize := int(body.takeByte())
	if len(body) != nameSize+size {
		return signed{}, Subject{}, nil, l.malformed("its body does not end at its last field")
	}
	subject, err := readSubject(subjectType, string(body.take(nameSize)))
	if err != nil {
		return signed{}, Subject{}, nil, l.malformed("bad subject: %v", err)
	}
	return record, subject, body, nil
}

// beginBody returns the start of the body of a record about a subject.
func (l layout) beginBody(s Subject) []byte {
	name := s.String()
	body := append([]byte(l.magic), byte(s.typ), byte(len(name)))
	return append(body, name...)
}

// seal signs body and returns the record's text. It checks each signature, since
// a signer may be remote.
func (l layout) seal(ctx context.Context, body []byte, signers ...key.Signer) (string, error) {
	data := slices.Clone(body)
	for _, s := range signers {
		sig, err := s.Sign(ctx, body)
		if err != nil {
			return "", fault.From(err, fault.Signing, "sign-failed")
		}
		if !s.Public().Verify(body, sig) {
			return "", fault.New(fault.Signing, "sign-failed",
				"the signature that %s returned does not verify", s.Public().ID())
		}
		data = append(data, sig...)
	}
	return l.prefix + base64.StdEncoding.EncodeToString(data), nil
}

func (l layout) malformed(format string, args ...any) error {
	return fault.New(fault.Malformed, "bad-record", "not a valid "+l.name+" record: "+format, args...)
}

func (l layout) badSignature() error {
	return fault.New(fault.Verification, "bad-signature", "a signature of the %s record does not verify", l.name)
}
