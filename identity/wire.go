package identity

import (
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

const (
	maxText = 1200
	keySize = ed25519.PublicKeySize
	sigSize = ed25519.SignatureSize
	// lastSecond ends the year 9999, the last that RFC 3339 can write.
	lastSecond = 253402300799
)

// A rawKey is a public key as a record gives it, not yet known to be a point.
type rawKey [keySize]byte

func rawOf(k *key.PublicKey) rawKey { return rawKey(k.Bytes()) }

// A layout is what the text and body of one kind of record begin with.
type layout struct {
	name, prefix, magic string
	signatures          int
}

var (
	rotationLayout   = layout{"rotation", "v=dmp1;t=rotation;", "DMPROT1", 2}
	revocationLayout = layout{"revocation", "v=dmp1;t=revocation;", "DMPRV01", 1}
	recordLayout     = layout{"identity", "v=dmp1;t=identity;d=", "", 1}
)

// A signed is a decoded record: the bytes that were signed, and their signatures.
type signed struct{ body, sigs string }

func (l layout) malformed(format string, args ...any) error {
	return fault.New(fault.Malformed, "bad-record", "not a valid "+l.name+" record: "+format, args...)
}

// open decodes txt, and returns the body's bytes after the magic as fields.
func (l layout) open(txt string) (_ signed, fields []byte, _ error) {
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
	end := len(data) - l.signatures*sigSize
	switch {
	case err != nil:
		return signed{}, nil, l.malformed("%w", err)
	case end < len(l.magic)+2:
		return signed{}, nil, l.malformed("it is cut short")
	case string(data[:len(l.magic)]) != l.magic:
		return signed{}, nil, l.malformed("its body does not begin with %s", l.magic)
	}
	return signed{string(data[:end]), string(data[end:])}, data[len(l.magic):end], nil
}

// openAbout opens a record whose body is a subject and then exactly size bytes.
func (l layout) openAbout(txt string, size int) (_ signed, _ Subject, fields []byte, _ error) {
	s, fields, err := l.open(txt)
	if err != nil {
		return signed{}, Subject{}, nil, err
	}
	end := 2 + int(fields[1])
	if len(fields) != end+size {
		return signed{}, Subject{}, nil, l.malformed("its body does not end at its last field")
	}
	subject, problem := readSubject(SubjectType(fields[0]), string(fields[2:end]))
	if problem != "" {
		return signed{}, Subject{}, nil, l.malformed("bad subject: %s", problem)
	}
	return s, subject, fields[end:], nil
}

// about begins the body of a record about a subject.
func (l layout) about(s Subject) []byte {
	name := s.String()
	return append(append([]byte(l.magic), byte(s.typ), byte(len(name))), name...)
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
			return "", fault.New(fault.Signing, "sign-failed", "the signature that %s returned does not verify", s.Public().ID())
		}
		data = append(data, sig...)
	}
	return l.prefix + base64.StdEncoding.EncodeToString(data), nil
}

// signerKey returns the key of s, which must be the named one unless that is nil.
func signerKey(s key.Signer, named *key.PublicKey) (*key.PublicKey, error) {
	var public *key.PublicKey
	if s != nil {
		public = s.Public()
	}
	if err := checkAlgorithm(public); err != nil {
		return nil, err
	}
	if named != nil && !named.Equal(public) {
		return nil, fault.New(fault.Usage, "wrong-key", "the record names %s, and the signer is %s", named.ID(), public.ID())
	}
	return public, nil
}

func checkAlgorithm(k *key.PublicKey) error {
	switch k.Algorithm() {
	case key.Ed25519:
		return nil
	case "":
		return fault.New(fault.Usage, "no-key", "an Ed25519 key is needed, and none was given")
	}
	return fault.New(fault.Usage, "wrong-algorithm", "%s is an %s key, and DNS records take only Ed25519", k.ID(), k.Algorithm())
}

func checkTime(what string, t time.Time) error {
	if t.Unix() < 0 || t.Unix() > lastSecond {
		return fault.New(fault.Usage, "bad-time", "%s is not set, or is outside the years 1970 to 9999", what)
	}
	return nil
}

func appendTime(body []byte, t time.Time) []byte {
	return binary.BigEndian.AppendUint64(body, uint64(t.Unix()))
}

func readTime(field []byte) time.Time {
	return time.Unix(int64(min(binary.BigEndian.Uint64(field), lastSecond)), 0).UTC()
}

// A checker parses each key once and checks each signature once.
type checker struct {
	keys     map[rawKey]*key.PublicKey // nil for bytes that are no usable key
	verdicts map[claim]bool            // one for each check made
}

type claim struct {
	signer    rawKey
	body, sig string
}

func newChecker() *checker {
	return &checker{keys: map[rawKey]*key.PublicKey{}, verdicts: map[claim]bool{}}
}

func (c *checker) key(raw rawKey) *key.PublicKey {
	k, known := c.keys[raw]
	if !known {
		k, _ = key.NewPublicKey(key.Ed25519, raw[:])
		c.keys[raw] = k
	}
	return k
}

// signedBy reports whether each signer, in order, made its signature of s.
func (c *checker) signedBy(s signed, signers ...rawKey) bool {
	for i, signer := range signers {
		cl := claim{signer, s.body, s.sigs[i*sigSize:][:sigSize]}
		good, known := c.verdicts[cl]
		if !known {
			good = c.key(signer).Verify([]byte(cl.body), []byte(cl.sig))
			c.verdicts[cl] = good
		}
		if !good {
			return false
		}
	}
	return true
}

func (l layout) forged() error {
	return fault.New(fault.Verification, "bad-signature", "a signature of the %s record does not verify", l.name)
}
