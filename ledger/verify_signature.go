package ledger

import (
	"encoding/hex"
	"os"
	"sync"
	"sync/atomic"

	"github.com/keyturn/keyturn/internal/sys/parallel"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger/internal/edtable"
)

// newEd25519Table is the only way into package edtable's arithmetic. Tests replace it.
var newEd25519Table = edtable.New

// stdlibEd25519Required reports whether the environment turns edtable off. Any value
// but "" and "0" does, so that "true" or "yes" is not silently ignored.
func stdlibEd25519Required() bool {
	value := os.Getenv("KEYTURN_STDLIB_ED25519")
	return value != "" && value != "0"
}

// A signatureChecker checks entries' signatures under one key. It holds the key's
// tables, so that they are freed when the next key takes over. It is safe for concurrent use.
type signatureChecker struct {
	key   *ringKey
	ed    *key.PublicKey
	ml    *key.PublicKey // nil unless the key is a pair
	mlHex string

	// table builds the Ed25519 table on its first call. It is nil if tables are turned off.
	table   func() (*edtable.Table, error)
	checked atomic.Int64 // how many signatures have been asked about
}

func newSignatureChecker(k *ringKey, stdlibOnly bool) *signatureChecker {
	ed, ml := k.Public.Halves()
	s := &signatureChecker{key: k, ed: ed, ml: ml}
	if !stdlibOnly {
		s.table = sync.OnceValues(func() (*edtable.Table, error) { return newEd25519Table(ed.Bytes()) })
	}
	if ml == nil {
		return s
	}
	s.mlHex = hex.EncodeToString(ml.Bytes())
	// An ML-DSA key keeps its expanded form for good, so a copy is the one to expand.
	if mlCopy, err := key.NewPublicKey(key.MLDSA65, ml.Bytes()); err == nil {
		s.ml = mlCopy
	}
	return s
}

// checkRun checks, on all cores, the first candidate and those after it with its label.
func (s *signatureChecker) checkRun(candidates []candidate) {
	var run []*candidate
	for i := range candidates {
		c := &candidates[i]
		if c.malformed != nil || c.invalid != nil || c.SignerKeyID != candidates[0].SignerKeyID {
			break
		}
		run = append(run, c)
	}
	const perTask = 16
	tasks := (len(run) + perTask - 1) / perTask
	parallel.Each(tasks, func(task int) {
		start := task * perTask
		end := min(start+perTask, len(run))
		s.check(run[start:end])
	})
}

// check records a verdict in each candidate. None of them may be malformed or invalid.
func (s *signatureChecker) check(candidates []*candidate) {
	edItems := make([]edtable.Item, len(candidates))
	for i, c := range candidates {
		c.checkedBy = s.key
		c.signatureProblem = ""
		signature, ok := decodeEd25519Signature(c.Signature)
		if !ok {
			c.signatureProblem = "its signature is not 64 bytes in canonical base64url"
		}
		edItems[i] = edtable.Item{Message: c.digest, Signature: signature}
	}
	s.checkEd25519(edItems)

	var buffers mldsaBuffers
	for i, c := range candidates {
		if c.signatureProblem != "" {
			continue
		}
		if !edItems[i].Valid {
			c.signatureProblem = "its Ed25519 signature does not match"
		} else if s.ml != nil {
			c.signatureProblem = s.mldsaProblem(c, &buffers)
		}
	}
}

// checkEd25519 sets Valid in every item.
func (s *signatureChecker) checkEd25519(items []edtable.Item) {
	if table := s.tableFor(len(items)); table != nil {
		table.Verify(items)
		return
	}
	for i := range items {
		items[i].Valid = s.ed.Verify(items[i].Message[:], items[i].Signature[:])
	}
}

// tableFor counts n more signatures, and returns the table to check them with. It
// returns nil if tables are turned off, or too few signatures have come to repay one.
func (s *signatureChecker) tableFor(n int) *edtable.Table {
	if s.table == nil || s.checked.Add(int64(n)) <= edtable.Threshold {
		return nil
	}
	table, err := s.table()
	if err != nil {
		return nil
	}
	return table
}

// mldsaBuffers are used again from one entry to the next.
type mldsaBuffers struct {
	signed    []byte
	signature []byte
}

// mldsaProblem says what is wrong with c's ML-DSA signature, or returns "" if it is good.
func (s *signatureChecker) mldsaProblem(c *candidate, buf *mldsaBuffers) string {
	const mismatch = "its ML-DSA signature does not match"
	if c.MLDSA65Pub == nil || c.MLDSA65Sig == nil || *c.MLDSA65Pub != s.mlHex {
		return "its ML-DSA key is not the trusted one"
	}
	var ok bool
	buf.signature, ok = decodeLowerHex(buf.signature[:0], *c.MLDSA65Sig)
	if !ok {
		return mismatch
	}
	var err error
	buf.signed, err = c.appendSigned(buf.signed[:0])
	if err != nil || !s.ml.Verify(buf.signed, buf.signature) {
		return mismatch
	}
	return ""
}
