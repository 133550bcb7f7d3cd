package catalog

import (
	"encoding/base64"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/encoding/tomldoc"
)

const (
	signatureKey  = "signature" // the top-level key that holds the signature tables
	maxSignatures = 256
	tableMembers  = 4 // algorithm, fingerprint, signed_at and value
)

var strictBase64 = base64.StdEncoding.Strict()

// A signatureTable is one [signature."KEY-ID"] of a document.
type signatureTable struct {
	// These are part of the message that the key signs.
	Algorithm   string
	Fingerprint string
	KeyID       string
	SignedAt    string

	value   []byte // the signature; nil if the table has a problem
	problem string // why the table is malformed, in words
}

// readTables reads the signature tables. It decodes their values into buf, as far as
// that has room.
func (s *subject) readTables(buf []byte) ([]signatureTable, error) {
	all := s.doc.Root().Get(signatureKey)
	if all.Kind() == tomldoc.Missing {
		return nil, nil
	}
	ids := all.Keys()
	isNotTable := func(id string) bool { return all.Get(id).Kind() != tomldoc.Table }
	if all.Kind() != tomldoc.Table || slices.ContainsFunc(ids, isNotTable) {
		return nil, fault.New(fault.Malformed, "bad-signature-table",
			`signature may hold nothing but tables of the form [signature."KEY-ID"]`).
			At("", s.doc.Line(signatureKey)).
			WithHint("remove it and sign again")
	}
	if len(ids) > maxSignatures {
		return nil, fault.New(fault.Malformed, "too-large",
			"it has %d signatures, and the limit is %d", len(ids), maxSignatures).
			WithHint("remove those of revoked keys")
	}
	tables := make([]signatureTable, len(ids))
	for i, id := range ids {
		tables[i] = readTable(id, all.Get(id), buf[:0])
		used := min(len(buf), len(tables[i].value))
		buf = buf[used:]
	}
	return tables, nil
}

// readTable reads one table, and appends its signature to buf. A malformed table is no
// error: it only does not count.
func readTable(id string, members tomldoc.Value, buf []byte) signatureTable {
	table := signatureTable{KeyID: id}
	stringOf := func(name string) string {
		s, ok := members.Get(name).Str()
		if !ok {
			table.problem = name + " must be a quoted string"
		}
		return s
	}
	table.Algorithm = strings.ToUpper(strings.TrimSpace(stringOf("algorithm")))
	table.Fingerprint = plainHash(stringOf("fingerprint"))
	table.SignedAt = stringOf("signed_at")
	encoded := stringOf("value")
	if table.problem != "" {
		return table
	}
	if len(members.Keys()) != tableMembers {
		table.problem = "its table has members that no signature covers"
		return table
	}
	value, err := strictBase64.AppendDecode(buf, []byte(encoded))
	if err != nil {
		table.problem = "value is not base64"
		return table
	}
	if _, err := text.ParseRFC3339(table.SignedAt); err != nil {
		table.problem = "signed_at is not an RFC 3339 time"
		return table
	}
	table.value = value
	return table
}
