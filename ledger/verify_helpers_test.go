package ledger

import (
	"bytes"
	"context"
	"crypto/sha3"
	"encoding/hex"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

var verifyEpoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// A verifySigner is a key and the label that it signs under.
type verifySigner struct {
	label string
	*key.PrivateKey
}

// verifyKey derives a key from its label: one letter, or one for each half of a pair.
func verifyKey(label string) verifySigner {
	alg, seed := key.Ed25519, bytes.Repeat([]byte(label[:1]), 32)
	if len(label) == 2 {
		alg, seed = key.Hybrid, append(seed, bytes.Repeat([]byte(label[1:]), 32)...)
	}
	return verifySigner{label, treeMust(key.NewPrivateKey(alg, seed))}
}

func (s verifySigner) as(label string) verifySigner { return verifySigner{label, s.PrivateKey} }

func verifyPins(signers ...verifySigner) (pins []Key) {
	for _, s := range signers {
		pins = append(pins, Key{ID: s.label, Public: s.Public()})
	}
	return pins
}

// A verifyChain signs whatever it is told to, against the rules or not. Entry n is
// dated n minutes after verifyEpoch, unless clock is set.
type verifyChain struct {
	lines [][]byte
	prior string
	skip  int64
	clock time.Time
}

func verifyMinute(n int64) time.Time { return verifyEpoch.Add(time.Duration(n) * time.Minute) }

func (c *verifyChain) add(s verifySigner, eventType, payload string) *verifyChain {
	e := Entry{
		EventID: "01a2922c-b919-786b-a535-5253ba1157a2", EpisodeID: "01a2922c-b919-7e67-944d-53ba44ce6009",
		Sequence: int64(len(c.lines)) + 1 + c.skip, EventType: eventType, SchemaVersion: "1.0",
		ValidFrom: "2026-01-01T00:00:00.233724+00:00", Actor: "svc/records", Payload: []byte(payload),
		PriorHash: c.prior, SignerKeyID: s.label, KeyScheme: entryScheme(s.Public()), SigFormatVersion: 1, HashAlg: entryHashAlg,
	}
	if c.prior == "" {
		e.PriorHash = genesisHash
	}
	at := c.clock
	if at.IsZero() {
		at = verifyMinute(e.Sequence)
	}
	e.SystemTime = uint64(at.UnixMilli()) << 16
	e.PayloadHash = Digest(sha3.Sum256(treeMust(canonicalPayload(nil, e.Payload, false)))).String()
	digest := treeMust(e.Digest())
	ed, ml := key.SignerHalves(s.PrivateKey)
	e.Signature = entryBase64.EncodeToString(treeMust(ed.Sign(context.Background(), digest[:])))
	if ml != nil {
		e.MLDSA65Sig = new(hex.EncodeToString(treeMust(ml.Sign(context.Background(), treeMust(e.appendSigned(nil))))))
		e.MLDSA65Pub = new(hex.EncodeToString(ml.Public().Bytes()))
	}
	c.lines, c.prior = append(c.lines, e.AppendJSON(nil)), digest.String()
	return c
}

func (c *verifyChain) events(s verifySigner, n int) *verifyChain {
	for range n {
		c.add(s, "app.record", fmt.Sprintf(`{"n":%d,"action":"read","subject":"user-1234"}`, len(c.lines)))
	}
	return c
}

func (c *verifyChain) rotation(s verifySigner, eventType string, p rotationPayload) *verifyChain {
	return c.add(s, eventType, string(treeMust(json.Marshal(p))))
}

func (c *verifyChain) plan(old, next verifySigner) *verifyChain {
	ed, ml := next.Public().Halves()
	p := rotationPayload{OldKeyID: old.label, NewKeyID: next.label, NewEd25519Pub: hex.EncodeToString(ed.Bytes())}
	if ml != nil {
		p.NewMLDSA65Pub = hex.EncodeToString(ml.Bytes())
	}
	return c.rotation(old, typePlanned, p)
}

func (c *verifyChain) rotate(old, next verifySigner) *verifyChain {
	return c.plan(old, next).rotation(next, typeComplete, rotationPayload{OldKeyID: old.label, NewKeyID: next.label})
}

func (c *verifyChain) emergency(old, next verifySigner) *verifyChain {
	return c.rotation(next, typeEmergency, rotationPayload{OldKeyID: old.label, NewKeyID: next.label, IncidentID: "INC-1"})
}

// edited returns a copy with text replaced in the nth line, counting from 1.
func (c *verifyChain) edited(n int, from, to string) *verifyChain {
	lines := slices.Clone(c.lines)
	if lines[n-1] = bytes.Replace(lines[n-1], []byte(from), []byte(to), 1); bytes.Equal(lines[n-1], c.lines[n-1]) {
		panic("the entry has no " + from)
	}
	return &verifyChain{lines: lines}
}

func (c *verifyChain) without(n int) *verifyChain {
	return &verifyChain{lines: slices.Delete(slices.Clone(c.lines), n-1, n)}
}

func (c *verifyChain) text() []byte { return append(bytes.Join(c.lines, []byte("\n")), '\n') }

func (c *verifyChain) source() Source { return ReadFrom("chain", bytes.NewReader(c.text())) }

// verifyExpect requires an error of the given code at a sequence. An empty code
// means none, and sequence 0 that no entry is named.
func verifyExpect(t *testing.T, src Source, pins []Key, opts VerifyOptions, code string, sequence int64) Result {
	t.Helper()
	result, err := Verify(t.Context(), src, pins, opts)
	gotCode, gotSequence := "", int64(0)
	if err != nil {
		gotCode = fault.From(err, 0, "not-a-fault").Code
	}
	if result.FailingSequence != nil {
		gotSequence = *result.FailingSequence
	}
	if gotCode != code || gotSequence != sequence || result.OK != (err == nil) {
		t.Fatalf("got OK %v, %q at %d (%v); want %q at %d", result.OK, gotCode, gotSequence, err, code, sequence)
	}
	return result
}

func verifyWarnings(r Result) (codes []string) {
	for _, w := range r.Warnings {
		codes = append(codes, w.Code)
	}
	return codes
}
