package catalog

import (
	"context"
	"encoding/base64"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/encoding/tomldoc"
	"github.com/keyturn/keyturn/internal/sys/filehash"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

const (
	signatureKey  = "signature"
	maxSignatures = 256
	maxTOML       = 8 << 20
)

var strictBase64 = base64.StdEncoding.Strict()

// A buffer holds an atom.toml, or its decoded signatures. Those are most of the
// garbage that verifying would leave, and collecting it costs a tenth of the time.
type buffer [32 << 10]byte

var buffers = sync.Pool{New: func() any { return new(buffer) }}

// A subject is an atom or a file, reduced to what signing needs.
type subject struct {
	format string       // opens the signed message
	digest filehash.Sum // of all that is signed but the signature's own members
	doc    *tomldoc.Doc // holds the signature tables
}

// A table is one [signature."id"] of a document.
type table struct {
	Algorithm   string `json:"algorithm"`
	Fingerprint string `json:"fingerprint"`
	KeyID       string `json:"key_id"`
	SignedAt    string `json:"signed_at"`
	Subject     string `json:"subject"`

	value   []byte // nil if the table has a problem
	problem string
}

// message returns the bytes that a table's key signs. The members of table are
// declared in the order of RFC 8785, and package json escapes as that does.
func (s *subject) message(t table) ([]byte, error) {
	t.Subject = s.digest.String()
	body, err := json.Marshal(&t)
	return slices.Concat([]byte(s.format), []byte{0}, body), err
}

// tables reads the signature tables, whose values may lie in buf.
func (s *subject) tables(buf []byte) ([]table, error) {
	all := s.doc.Root().Get(signatureKey)
	ids := all.Keys()
	notTable := func(id string) bool { return all.Get(id).Kind() != tomldoc.Table }
	switch {
	case all.Kind() == tomldoc.Missing:
		return nil, nil
	case all.Kind() != tomldoc.Table || slices.ContainsFunc(ids, notTable):
		return nil, fault.New(fault.Malformed, "bad-signature-table", `signature may hold nothing but tables of the form [signature."KEY-ID"]`).
			At("", s.doc.Line(signatureKey)).WithHint("remove it and sign again")
	case len(ids) > maxSignatures:
		return nil, fault.New(fault.Malformed, "too-large", "it has %d signatures, and the limit is %d", len(ids), maxSignatures).
			WithHint("remove those of revoked keys")
	}
	tables := make([]table, len(ids))
	for i, id := range ids {
		tables[i] = readTable(id, all.Get(id), buf[:0])
		buf = buf[min(len(buf), len(tables[i].value)):]
	}
	return tables, nil
}

func readTable(id string, v tomldoc.Value, buf []byte) table {
	t := table{KeyID: id}
	member := func(name string) string {
		s, ok := v.Get(name).Str()
		if !ok {
			t.problem = name + " must be a quoted string"
		}
		return s
	}
	t.Algorithm = strings.ToUpper(strings.TrimSpace(member("algorithm")))
	t.Fingerprint = strings.TrimPrefix(strings.ToLower(strings.TrimSpace(member("fingerprint"))), "sha256:")
	t.SignedAt = member("signed_at")
	value, err := strictBase64.AppendDecode(buf, []byte(member("value")))
	_, timeErr := text.ParseRFC3339(t.SignedAt)
	switch {
	case t.problem != "":
	case len(v.Keys()) != 4:
		t.problem = "its table has members that no signature covers"
	case err != nil:
		t.problem = "value is not base64"
	case timeErr != nil:
		t.problem = "signed_at is not an RFC 3339 time"
	default:
		t.value = value
	}
	return t
}

// weigh checks the subject's signatures against r.Rule, records their outcomes
// in r and reports whether the rule is met.
func (c *Catalog) weigh(s *subject, r *Result) (bool, error) {
	buf := buffers.Get().(*buffer)
	defer buffers.Put(buf)
	tables, err := s.tables(buf[:])
	if err != nil {
		return false, err
	}
	claims := make([]trust.Signature, len(tables))
	for i, t := range tables {
		message, err := s.message(t)
		if err != nil {
			return false, err
		}
		claims[i] = trust.Signature{KeyID: t.KeyID, Algorithm: t.Algorithm, Fingerprint: t.Fingerprint, Message: message, Value: t.value}
	}
	verdict := c.policy.Check(r.Rule, claims, c.now())
	r.Subject, r.Missing, r.Signatures = s.digest.String(), verdict.Missing, make([]Signature, len(tables))
	for i, o := range verdict.Outcomes {
		r.Signatures[i] = Signature{o, tables[i].Algorithm, tables[i].SignedAt, c.explain(o, tables[i].problem)}
	}
	return verdict.Met, nil
}

// explain says in words why a signature does not count.
func (c *Catalog) explain(o trust.Outcome, problem string) string {
	k, _ := c.policy.Key(o.KeyID)
	switch o.Status {
	case trust.BadSignature:
		return "it was not made over this content by this key"
	case trust.Malformed:
		return problem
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
		parts := []string{string(k.Reason), ""}
		if !k.RevokedAt.IsZero() {
			parts[1] = k.RevokedAt.Format(time.DateOnly)
		}
		return strings.Trim(strings.Join(parts, ", "), ", ")
	}
	return ""
}

// sign puts the signer's table into the subject's document.
func (s *subject) sign(ctx context.Context, k trust.Key, signer key.Signer) error {
	t := table{Algorithm: string(k.Algorithm), Fingerprint: k.Fingerprint, KeyID: k.ID, SignedAt: time.Now().UTC().Format(time.RFC3339)}
	message, err := s.message(t)
	if err != nil {
		return err
	}
	value, err := signer.Sign(ctx, message)
	if err != nil {
		return fault.From(err, fault.Signing, "backend-failed")
	}
	if !k.Public.Verify(message, value) {
		return fault.New(fault.Signing, string(trust.BadSignature), "the backend of %s returned a signature that does not verify", k.ID)
	}
	return s.doc.SetTable(signatureKey, k.ID, []tomldoc.Field{
		{Key: "algorithm", Value: t.Algorithm},
		{Key: "fingerprint", Value: t.Fingerprint},
		{Key: "signed_at", Value: t.SignedAt},
		{Key: "value", Value: base64.StdEncoding.EncodeToString(value)},
	})
}

// dropVoid removes the tables that r found not to be intact.
func (s *subject) dropVoid(r *Result) error {
	for _, sig := range r.Signatures {
		if !sig.Intact {
			if err := s.doc.RemoveTable(signatureKey, sig.KeyID); err != nil {
				return err
			}
		}
	}
	return nil
}

// sameHash compares a recorded hash with one that was found.
func sameHash(recorded string, sum filehash.Sum) bool { return plainHash(recorded) == sum.String() }

// plainHash reads a recorded hash, in any case and with or without "sha256:".
func plainHash(recorded string) string {
	return strings.TrimPrefix(strings.ToLower(strings.TrimSpace(recorded)), "sha256:")
}
