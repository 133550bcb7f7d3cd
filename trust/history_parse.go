package trust

import (
	"bytes"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/parallel"
	"github.com/keyturn/keyturn/key"
)

const (
	// Records are parsed and their signatures checked in batches, on all cores. A batch
	// ends at maxBatchRecords records, or once it has passed maxBatchBytes.
	maxBatchRecords = 128
	maxBatchBytes   = 4 << 20

	// A public key that has verified a signature keeps an expanded form, which is quicker
	// and twenty times as large. maxExpandedKeys is how many keys of a history may.
	maxExpandedKeys = 512
)

// ParseHistory reads and verifies a history, one record a line. That shows only
// that it is consistent: anyone can start one. [History.CheckPin] shows whose
// it is.
func ParseHistory(data []byte) (*History, error) {
	data, _, err := text.Decode(data)
	if err != nil {
		return nil, asHistoryError(err)
	}
	parser := historyParser{
		history:    new(History),
		publicKeys: map[key.Fingerprint]*key.PublicKey{},
		revoked:    map[key.Fingerprint]bool{},
	}
	if err := parser.parse(data); err != nil {
		// A record that seems to be missing may only be further down.
		next := parser.history.Head().Version + 1
		if err.Code == "history-gap" && hasVersion(data, next) {
			return nil, brokenHistory("history-reordered", "a later record stands where record %d belongs", next).
				At("", err.Line)
		}
		return nil, err
	}
	if len(parser.history.digests) == 0 {
		return nil, brokenHistory("history-empty", "the key history has no records")
	}
	return parser.history, nil
}

// asHistoryError makes any fault in a history a failure of verification.
func asHistoryError(err error) *fault.Error {
	return fault.From(err, fault.Verification, "history-malformed").WithKind(fault.Verification)
}

// hasVersion reports whether any line claims to be the record with that version.
func hasVersion(data []byte, version int) bool {
	for line := range bytes.Lines(data) {
		if !isBlankLine(line) && peekHeader(line).Version == version {
			return true
		}
	}
	return false
}

func isBlankLine(line []byte) bool { return len(bytes.TrimSpace(line)) == 0 }

// A historyParser builds a history from its lines.
type historyParser struct {
	history *History

	// publicKeys are those in the lines read so far, whether or not they are trusted.
	publicKeys map[key.Fingerprint]*key.PublicKey
	revoked    map[key.Fingerprint]bool
}

// A historyLine is a line of the file and, once parsed, its record or its error.
type historyLine struct {
	number int
	data   []byte
	record *Record
	err    error
}

func (p *historyParser) parse(data []byte) *fault.Error {
	var batch []historyLine
	batchBytes := 0
	lineNumber := 0
	for line := range bytes.Lines(data) {
		lineNumber++
		if isBlankLine(line) {
			continue
		}
		batch = append(batch, historyLine{number: lineNumber, data: line})
		batchBytes += len(line)
		if len(batch) < maxBatchRecords && batchBytes <= maxBatchBytes {
			continue
		}
		if err := p.addBatch(batch); err != nil {
			return err
		}
		clear(batch) // lets the records be collected
		batch = batch[:0]
		batchBytes = 0
	}
	return p.addBatch(batch)
}

// addBatch adds some lines to the history. Parsing, and whether a signature is intact,
// depend on no state, so they are done first and in parallel. Whether a signature
// counts is then decided record by record.
func (p *historyParser) addBatch(lines []historyLine) *fault.Error {
	parallel.Each(len(lines), func(i int) {
		line := &lines[i]
		line.record, line.err = parseRecord(line.data)
	})
	records := recordsBeforeFirstError(lines)
	p.collectPublicKeys(records)
	p.precheckSignatures(records)
	for _, line := range lines {
		if line.err != nil {
			return asHistoryError(line.err).At("", line.number)
		}
		if err := p.history.add(line.record); err != nil {
			return asHistoryError(err).At("", line.number)
		}
		p.shrinkRevokedKeys(line.record)
	}
	return nil
}

func recordsBeforeFirstError(lines []historyLine) []*Record {
	records := make([]*Record, 0, len(lines))
	for _, line := range lines {
		if line.err != nil {
			break
		}
		records = append(records, line.record)
	}
	return records
}

func (p *historyParser) collectPublicKeys(records []*Record) {
	for _, r := range records {
		for _, entry := range r.body.Keys {
			if entry.Public != nil && p.publicKeys[entry.Public.Fingerprint()] == nil {
				p.publicKeys[entry.Public.Fingerprint()] = entry.Public
			}
		}
	}
}

// precheckSignatures notes in each intact signature the key that it was verified with.
// That only saves time: Policy.apply verifies any signature that has no such note.
func (p *historyParser) precheckSignatures(records []*Record) {
	verify := (*key.PublicKey).Verify
	if len(p.publicKeys)-len(p.revoked) > maxExpandedKeys {
		verify = verifyWithoutExpanding
	}
	parallel.Each(len(records), func(i int) {
		r := records[i]
		for j := range r.wire.Signatures {
			signature := &r.wire.Signatures[j]
			public := p.publicKeys[signature.Fingerprint]
			if !verify(public, r.message(), signature.Value) {
				return // the record will be refused, so its other signatures do not matter
			}
			signature.verifiedWith = public
		}
	})
}

// verifyWithoutExpanding checks a signature with a copy of the key, so that the key
// itself stays small.
func verifyWithoutExpanding(public *key.PublicKey, message, signature []byte) bool {
	scratch, err := key.NewPublicKey(public.Algorithm(), public.Bytes())
	if err != nil {
		return false
	}
	return scratch.Verify(message, signature)
}

// shrinkRevokedKeys lets go of the expanded form of each key that r revokes. Most keys
// of a long history are revoked.
func (p *historyParser) shrinkRevokedKeys(r *Record) {
	for _, entry := range r.body.Keys {
		k := p.history.policy.lookup(entry.ID)
		if !k.Revoked || k.Public == nil {
			continue
		}
		small, err := key.NewPublicKey(k.Algorithm, k.Public.Bytes())
		if err != nil {
			continue // the key then stays as it is, which costs only memory
		}
		k.Public = small
		p.publicKeys[small.Fingerprint()] = small
		p.revoked[small.Fingerprint()] = true
	}
}
