package catalog

import (
	"context"
	"encoding/base64"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/tomldoc"
	"github.com/keyturn/keyturn/internal/sys/filehash"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// maxTOML is the most bytes that an atom.toml or a signature file may have.
const maxTOML = 8 << 20

// A buffer holds an atom.toml, or its decoded signatures. Those are most of the
// garbage that verifying would leave, and collecting it costs a tenth of the time.
type buffer [32 << 10]byte

var buffers = sync.Pool{New: func() any { return new(buffer) }}

// A subject is an atom or a plain file, reduced to what its signatures are about.
type subject struct {
	format string       // opens the signed message
	digest filehash.Sum // of all that is signed but the signature's own members
	doc    *tomldoc.Doc // holds the signature tables
}

// message returns the bytes that a table's key signs: the format, a zero byte, and a JSON
// object in the form of RFC 8785.
func (s *subject) message(table signatureTable) ([]byte, error) {
	members := [...]struct{ prefix, value string }{ // in the order of their names
		{`{"algorithm":`, table.Algorithm},
		{`,"fingerprint":`, table.Fingerprint},
		{`,"key_id":`, table.KeyID},
		{`,"signed_at":`, table.SignedAt},
		{`,"subject":`, s.digest.String()},
	}
	const usualSize = 288
	message := make([]byte, 0, usualSize)
	message = append(message, s.format...)
	message = append(message, 0)
	for _, member := range members {
		var err error
		message, err = jsontext.AppendQuote(append(message, member.prefix...), member.value)
		if err != nil {
			return nil, err
		}
	}
	return append(message, '}'), nil
}

// checkSignatures checks the subject's signatures against r.Rule, and records their
// outcomes in r.
func (c *Catalog) checkSignatures(s *subject, r *Result) (quorumMet bool, err error) {
	buf := buffers.Get().(*buffer)
	defer buffers.Put(buf)
	tables, err := s.readTables(buf[:])
	if err != nil {
		return false, err
	}
	claims := make([]trust.Signature, len(tables))
	for i, table := range tables {
		message, err := s.message(table)
		if err != nil {
			return false, err
		}
		claims[i] = trust.Signature{
			KeyID:       table.KeyID,
			Algorithm:   table.Algorithm,
			Fingerprint: table.Fingerprint,
			Message:     message,
			Value:       table.value,
		}
	}
	verdict := c.policy.Check(r.Rule, claims, c.now())
	r.Subject = s.digest.String()
	r.Missing = verdict.Missing
	r.Signatures = make([]Signature, len(tables))
	for i, outcome := range verdict.Outcomes {
		r.Signatures[i] = Signature{
			Outcome:   outcome,
			Algorithm: tables[i].Algorithm,
			SignedAt:  tables[i].SignedAt,
			Detail:    c.explain(outcome, tables[i].problem),
		}
	}
	return verdict.Met, nil
}

// explain says in words why a signature does not count. tableProblem is what is wrong
// with its table, if that is malformed.
func (c *Catalog) explain(outcome trust.Outcome, tableProblem string) string {
	k, _ := c.policy.Key(outcome.KeyID)
	switch outcome.Status {
	case trust.BadSignature:
		return "it was not made over this content by this key"
	case trust.Malformed:
		return tableProblem
	case trust.UnknownKey:
		return "the catalog has no such key"
	case trust.KeyMismatch:
		return "its fingerprint or algorithm is not the registered key's"
	case trust.NoPublicKey:
		return "the key's entry has no public_key"
	case trust.AlgorithmRefused:
		return "the catalog does not accept " + string(k.Algorithm)
	case trust.Expired:
		return "since " + k.ExpiresAt.Format(time.DateOnly)
	case trust.Revoked:
		return describeRevocation(k)
	}
	return ""
}

// describeRevocation gives the reason and the date, as far as the key's entry has them.
func describeRevocation(k trust.Key) string {
	var parts []string
	if k.Reason != "" {
		parts = append(parts, string(k.Reason))
	}
	if !k.RevokedAt.IsZero() {
		parts = append(parts, k.RevokedAt.Format(time.DateOnly))
	}
	return strings.Join(parts, ", ")
}

// sign puts the signer's table into the subject's document. k is the signer's entry.
func (s *subject) sign(ctx context.Context, k trust.Key, signer key.Signer) error {
	table := signatureTable{
		Algorithm:   string(k.Algorithm),
		Fingerprint: k.Fingerprint,
		KeyID:       k.ID,
		SignedAt:    time.Now().UTC().Format(time.RFC3339),
	}
	message, err := s.message(table)
	if err != nil {
		return err
	}
	value, err := signer.Sign(ctx, message)
	if err != nil {
		return fault.From(err, fault.Signing, "backend-failed")
	}
	if !k.Public.Verify(message, value) {
		return fault.New(fault.Signing, string(trust.BadSignature),
			"the backend of %s returned a signature that does not verify", k.ID)
	}
	return s.doc.SetTable(signatureKey, k.ID, []tomldoc.Field{
		{Key: "algorithm", Value: table.Algorithm},
		{Key: "fingerprint", Value: table.Fingerprint},
		{Key: "signed_at", Value: table.SignedAt},
		{Key: "value", Value: base64.StdEncoding.EncodeToString(value)},
	})
}

// removeVoidSignatures removes the tables that r found not to be intact.
func (s *subject) removeVoidSignatures(r *Result) error {
	for _, signature := range r.Signatures {
		if signature.Intact {
			continue
		}
		if err := s.doc.RemoveTable(signatureKey, signature.KeyID); err != nil {
			return err
		}
	}
	return nil
}
