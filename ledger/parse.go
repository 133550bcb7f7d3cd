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
	p := parser{text: string(json)}
	e := new(parsedEntry)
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

// memberNames lists an entry's members in export order.
var memberNames = [...]string{
	"event_id", "episode_id", "sequence", "event_type", "schema_version", "valid_from", "valid_to",
	"system_time", "causation_id", "correlation_id", "actor", "trace_id", "span_id", "payload",
	"payload_hash", "prior_hash", "signature", "signer_key_id", "mldsa65_sig", "mldsa65_pub", "tsa_url",
	"tsa_token", "key_scheme", "sig_format_version", "hash_alg", "principal_binding",
	"principal_commitment", "principal_commitment_key_id",
}

// requiredMembers has a bit for each of memberNames that has no default.
var requiredMembers = memberBits(
	"event_id", "episode_id", "sequence", "event_type", "schema_version", "valid_from", "system_time",
	"actor", "payload", "payload_hash", "prior_hash", "signature", "signer_key_id",
)

// memberBits returns a set of members, in which bit i stands for memberNames[i].
func memberBits(names ...string) uint32 {
	var set uint32
	for _, name := range names {
		set |= 1 << memberIndex(name, 0)
	}
	return set
}

// memberIndex returns the place of name in memberNames, or -1. It looks at likely first,
// since members nearly always come in that order.
func memberIndex(name string, likely int) int {
	if likely < len(memberNames) && memberNames[likely] == name {
		return likely
	}
	return slices.Index(memberNames[:], name)
}

func entryTooLarge() *fault.Error {
	return fault.New(fault.Malformed, "too-large",
		"an entry, or its payload in canonical form, is larger than %d MiB", maxEntrySize>>20)
}

// entry reads a text that is one entry.
func (p *parser) entry(e *parsedEntry) *fault.Error {
	*e = parsedEntry{Entry: Entry{KeyScheme: entrySchemeEd25519, HashAlg: entryHashAlg}}
	if len(p.text) > maxEntrySize {
		return entryTooLarge()
	}
	if !p.take('{') {
		return p.expected("an entry")
	}
	seen, err := p.entryMembers(e)
	if err != nil {
		return err
	}
	if err := p.end(); err != nil {
		return err
	}
	if missing := requiredMembers &^ seen; missing != 0 {
		first := memberNames[bits.TrailingZeros32(missing)]
		return fault.New(fault.Malformed, "missing-member", "the entry has no %s", first)
	}
	if e.twice != "" {
		e.repeated = true
	}
	return nil
}

// entryMembers reads up to an entry's closing brace, and returns the set of known members that it met.
func (p *parser) entryMembers(e *parsedEntry) (uint32, *fault.Error) {
	var seen uint32
	index := -1
	for more := !p.take('}'); more; {
		name, err := p.name()
		if err != nil {
			return 0, err
		}
		index = memberIndex(name, index+1)
		isKnown := index >= 0
		if isKnown {
			if seen&(1<<index) != 0 {
				e.twice = name
			}
			seen |= 1 << index
		}
		if err := p.member(e, name); err != nil {
			if isKnown {
				err.Message = name + ": " + err.Message
			}
			return 0, err
		}
		more, err = p.more('}')
		if err != nil {
			return 0, err
		}
	}
	return seen, nil
}

// member reads the value of the member name into e.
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
		e.payloadDigest = sha3.Sum256(p.out)
		e.repeated = p.repeated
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
		if !p.null() {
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
		// Aevum's database schema adds these two, so they draw no warning.
		isAevumExtra := name == "audit_id" || name == "receipt_cbor"
		if e.unknown == "" && !isAevumExtra {
			e.unknown = strconv.Quote(name[:min(len(name), 80)])
		}
		_, err = p.anyValue()
	}
	return err
}

// anyValue returns the next value's text, and leaves its canonical form in p.out.
func (p *parser) anyValue() (string, *fault.Error) {
	p.skipSpace()
	start := p.pos
	p.out = p.out[:0]
	p.members = p.members[:0]
	p.repeated = false
	err := p.value(0)
	return p.text[start:p.pos], err
}

// null consumes a null if one comes next.
func (p *parser) null() bool { return p.peek() == 'n' && p.word("null") }

// nullable returns nil for null. It reads a string into storage, which it returns.
func (p *parser) nullable(storage *string) (*string, *fault.Error) {
	if p.null() {
		return nil, nil
	}
	var err *fault.Error
	*storage, err = p.quoted()
	return storage, err
}

// integer reads a signed integer of at most size bits.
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
	hasLeadingZero := len(text) > 1 && strings.HasPrefix(text, "0")
	if err != nil || hasLeadingZero {
		return 0, p.fail("bad-member", "it is not an unsigned integer of 64 bits")
	}
	return n, nil
}
