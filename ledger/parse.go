package ledger

import (
	"crypto/sha3"
	"math/bits"
	"slices"
	"strconv"
	"strings"

	"github.com/keyturn/keyturn/fault"
)

// ParseEntry reads one entry's JSON text, of which it keeps no part. It checks the
// form alone: that each member is there once and has its type. Unknown members are
// dropped. An error is a fault.Malformed whose line counts within json.
func ParseEntry(json []byte) (*Entry, error) {
	p, e := parser{text: string(json)}, new(parsedEntry)
	if err := p.entry(e); err != nil {
		return nil, err
	}
	if e.twice != "" {
		return nil, fault.New(fault.Malformed, "duplicate-member", "the entry has two members named %s", e.twice)
	}
	e.Payload = []byte(e.payload)
	return &e.Entry, nil
}

// parseWithDigest is [ParseEntry] followed by [Entry.Digest].
func parseWithDigest(text []byte) (*Entry, Digest, error) {
	entry, err := ParseEntry(text)
	if err != nil {
		return nil, Digest{}, err
	}
	digest, err := entry.Digest()
	if err != nil {
		return nil, Digest{}, err
	}
	return entry, digest, nil
}

// A parsedEntry is an Entry whose strings point into the text that it came from.
// Its Payload is left nil.
type parsedEntry struct {
	Entry
	payload       string
	payloadDigest Digest
	repeated      bool   // some object, at any depth, has two members of one name
	twice         string // a member of the entry itself that came twice
	unknown       string // the first unknown member's name, quoted

	optional [12]string // what the members that may be null point to
}

// parseMembers lists an entry's members in export order.
var parseMembers = [...]string{
	"event_id", "episode_id", "sequence", "event_type", "schema_version", "valid_from", "valid_to",
	"system_time", "causation_id", "correlation_id", "actor", "trace_id", "span_id", "payload",
	"payload_hash", "prior_hash", "signature", "signer_key_id", "mldsa65_sig", "mldsa65_pub", "tsa_url",
	"tsa_token", "key_scheme", "sig_format_version", "hash_alg", "principal_binding",
	"principal_commitment", "principal_commitment_key_id",
}

// parseRequired has a bit for each of parseMembers that has no default.
const parseRequired uint32 = 1<<0 | 1<<1 | 1<<2 | 1<<3 | 1<<4 | 1<<5 | 1<<7 | 1<<10 | 1<<13 | 1<<14 | 1<<15 | 1<<16 | 1<<17

func parseTooLarge() *fault.Error {
	return fault.New(fault.Malformed, "too-large", "an entry, or its payload in canonical form, is larger than %d MiB", maxEntrySize>>20)
}

// entry reads a text that is one entry.
func (p *parser) entry(e *parsedEntry) *fault.Error {
	*e = parsedEntry{Entry: Entry{KeyScheme: entrySchemeEd25519, HashAlg: entryHashAlg}}
	if len(p.text) > maxEntrySize {
		return parseTooLarge()
	}
	if !p.take('{') {
		return p.expected("an entry")
	}
	var seen uint32
	for i, more := 0, !p.take('}'); more; i++ {
		name, err := p.name()
		if err != nil {
			return err
		}
		if i >= len(parseMembers) || parseMembers[i] != name {
			i = slices.Index(parseMembers[:], name)
		}
		if i >= 0 {
			if seen&(1<<i) != 0 {
				e.twice = name
			}
			seen |= 1 << i
		}
		if err = p.member(e, name); err != nil {
			if i >= 0 {
				err.Message = name + ": " + err.Message
			}
			return err
		}
		if more, err = p.more('}'); err != nil {
			return err
		}
	}
	if err := p.end(); err != nil {
		return err
	}
	if missing := parseRequired &^ seen; missing != 0 {
		return fault.New(fault.Malformed, "missing-member", "the entry has no %s", parseMembers[bits.TrailingZeros32(missing)])
	}
	e.repeated = e.repeated || e.twice != ""
	return nil
}

func (p *parser) member(e *parsedEntry, name string) (err *fault.Error) {
	switch name {
	case "event_id":
		e.EventID, err = p.quoted()
	case "episode_id":
		e.EpisodeID, err = p.quoted()
	case "sequence":
		e.Sequence, err = p.integer(64)
	case "event_type":
		e.EventType, err = p.quoted()
	case "schema_version":
		e.SchemaVersion, err = p.quoted()
	case "valid_from":
		e.ValidFrom, err = p.quoted()
	case "valid_to":
		e.ValidTo, err = p.nullable(&e.optional[0])
	case "system_time":
		e.SystemTime, err = p.clock()
	case "causation_id":
		e.CausationID, err = p.nullable(&e.optional[1])
	case "correlation_id":
		e.CorrelationID, err = p.nullable(&e.optional[2])
	case "actor":
		e.Actor, err = p.quoted()
	case "trace_id":
		e.TraceID, err = p.nullable(&e.optional[3])
	case "span_id":
		e.SpanID, err = p.nullable(&e.optional[4])
	case "payload":
		e.payload, err = p.anyValue()
		e.payloadDigest, e.repeated = sha3.Sum256(p.out), p.repeated
	case "payload_hash":
		e.PayloadHash, err = p.quoted()
	case "prior_hash":
		e.PriorHash, err = p.quoted()
	case "signature":
		e.Signature, err = p.quoted()
	case "signer_key_id":
		e.SignerKeyID, err = p.quoted()
	case "mldsa65_sig":
		e.MLDSA65Sig, err = p.nullable(&e.optional[5])
	case "mldsa65_pub":
		e.MLDSA65Pub, err = p.nullable(&e.optional[6])
	case "tsa_url":
		e.TSAURL, err = p.nullable(&e.optional[7])
	case "tsa_token":
		e.TSAToken, err = p.nullable(&e.optional[8])
	case "key_scheme":
		e.KeyScheme, err = p.quoted()
	case "sig_format_version":
		if p.peek(); !p.word("null") {
			var n int64
			n, err = p.integer(32)
			e.SigFormatVersion = int(n)
		}
	case "hash_alg":
		e.HashAlg, err = p.quoted()
	case "principal_binding":
		e.PrincipalBinding, err = p.nullable(&e.optional[9])
	case "principal_commitment":
		e.PrincipalCommitment, err = p.nullable(&e.optional[10])
	case "principal_commitment_key_id":
		e.PrincipalCommitmentKeyID, err = p.nullable(&e.optional[11])
	default:
		if e.unknown == "" && name != "audit_id" && name != "receipt_cbor" {
			e.unknown = strconv.Quote(name[:min(len(name), 80)])
		}
		_, err = p.anyValue()
	}
	return err
}

// anyValue returns the next value's text, and leaves its canonical form in p.out.
func (p *parser) anyValue() (string, *fault.Error) {
	p.peek()
	start := p.pos
	p.out, p.members, p.repeated = p.out[:0], p.members[:0], false
	err := p.value(0)
	return p.text[start:p.pos], err
}

func (p *parser) nullable(s *string) (_ *string, err *fault.Error) {
	if p.peek() == 'n' && p.word("null") {
		return nil, nil
	}
	*s, err = p.quoted()
	return s, err
}

func (p *parser) integer(size int) (int64, *fault.Error) {
	text, _, _ := p.number() // the text of what is no number is empty
	n, err := strconv.ParseInt(text, 10, size)
	if err != nil {
		return 0, p.fail("bad-member", "it is not an integer of %d bits", size)
	}
	return n, nil
}

// clock reads system_time, which may be quoted.
func (p *parser) clock() (uint64, *fault.Error) {
	var text string // empty if it cannot be read
	if p.peek() == '"' {
		text, _ = p.quoted()
	} else {
		text, _, _ = p.number()
	}
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil || len(text) > 1 && strings.HasPrefix(text, "0") {
		return 0, p.fail("bad-member", "it is not an unsigned integer of 64 bits")
	}
	return n, nil
}
