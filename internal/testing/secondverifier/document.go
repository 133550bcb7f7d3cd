package secondverifier

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/pem"
	"path"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
)

// This file checks signature documents, plain files and git objects.

func readHash(s string) string {
	return strings.TrimPrefix(strings.ToLower(strings.TrimSpace(s)), "sha256:")
}

// A document is a parsed TOML file.
type document struct {
	members object   // all but the signatures
	tables  object   // the signatures
	order   []string // the top-level keys, in file order
}

// readDocument returns nil if the file cannot be read at all.
func (v *verifier) readDocument(name string) *document {
	data, err := v.read(name)
	if !v.need("document-present", err == nil) {
		return nil
	}
	v.need("document-size", len(data) <= 8<<20)
	data, ok := decode(data)
	if !v.need("document-encoding", ok) || !v.need("toml", toml.Unmarshal(data, new(object)) == nil) {
		return nil
	}
	d := new(document)
	_ = toml.Unmarshal(bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n")), &d.members) // it parsed with CRLF
	marks := 0
	for _, mark := range []byte(",.[{") {
		marks += bytes.Count(data, []byte{mark})
	}
	v.need("toml-marks", marks <= 500_000)
	v.need("toml-keys", d.scanKeys(data) <= 10_000)
	v.need("toml-depth", depth(d.members)-1 <= 64)

	tables := d.members["signature"]
	delete(d.members, "signature")
	d.tables = as[object](tables)
	if !v.need("signature-tables", tables == nil || is[object](tables)) {
		return nil
	}
	for _, table := range d.tables {
		v.need("signature-tables", is[object](table))
	}
	v.need("signature-count", len(d.tables) <= 256)
	return d
}

// scanKeys fills in d.order, and returns the number of keys as written.
func (d *document) scanKeys(data []byte) (count int) {
	var parser unstable.Parser
	parser.Reset(data)
	inTable := false
	for parser.NextExpression() {
		node := parser.Expression()
		count += countKeys(node)
		isHeader := node.Kind != unstable.KeyValue
		inTable = inTable || isHeader
		parts := node.Key()
		parts.Next()
		isOwnHeader := isHeader && parts.IsLast()
		if isOwnHeader || !inTable {
			d.order = append(d.order, string(parts.Node().Data))
		}
	}
	return count
}

func countKeys(node *unstable.Node) (count int) {
	if node.Kind == unstable.Key {
		count++
	}
	for child := node.Child(); child != nil; child = child.Next() {
		count += countKeys(child)
	}
	return count
}

// children returns the values in a table or an array.
func children(value any) []any {
	values := as[[]any](value)
	for _, member := range as[object](value) {
		values = append(values, member)
	}
	return values
}

func depth(value any) int {
	if !is[object](value) && !is[[]any](value) {
		return 0
	}
	deepest := 0
	for _, child := range children(value) {
		deepest = max(deepest, depth(child))
	}
	return 1 + deepest
}

func (v *verifier) checkTables(d *document, format string, subject object) (outcomes []outcome) {
	for id, table := range d.tables {
		outcomes = append(outcomes, v.checkTable(id, as[object](table), format, hexHash(jcs(subject))))
	}
	return outcomes
}

func (v *verifier) checkTable(id string, table object, format, subject string) outcome {
	e := v.keys[id]
	if e == nil || e.isService {
		return outcome{broken: "known-key"}
	}
	if e.public == nil {
		return v.checkSignature(e, nil, nil)
	}
	for _, name := range []string{"algorithm", "fingerprint", "signed_at", "value"} {
		if !is[string](table[name]) || len(table) != 4 {
			return outcome{broken: "table-members"}
		}
	}
	value, err := base64.StdEncoding.Strict().DecodeString(text(table["value"]))
	if err != nil {
		return outcome{broken: "value-form"}
	}
	if _, ok := parseTime(text(table["signed_at"])); !ok {
		return outcome{broken: "signed-at"}
	}
	algorithm := strings.ToUpper(strings.TrimSpace(text(table["algorithm"])))
	fingerprint := readHash(text(table["fingerprint"]))
	if algorithm != e.get("algorithm") || fingerprint != e.get("fingerprint") {
		return outcome{broken: "same-key"}
	}
	statement := jcs(object{
		"algorithm":   algorithm,
		"fingerprint": fingerprint,
		"key_id":      id,
		"signed_at":   table["signed_at"],
		"subject":     subject,
	})
	return v.checkSignature(e, append([]byte(format+"\x00"), statement...), value)
}

func (v *verifier) checkFile() {
	const format = "keyturn-file-v1"
	d := v.readDocument(v.Target + ".ktsig")
	if d == nil {
		return
	}
	content, err := v.read(v.Target)
	v.need("file-header", err == nil)
	name := path.Base(v.Target)
	subject := object{"catalog": v.last["catalog"], "name": name, "sha256": hexHash(content)}
	v.need("file-format", d.members["format"] == format)
	delete(d.members, "format")
	v.need("file-members", len(d.members) == len(subject))
	for member, found := range subject {
		recorded, ok := d.members[member].(string)
		if member == "sha256" {
			recorded = readHash(recorded)
		}
		if v.need("file-members", ok) {
			v.need("file-header", recorded == found)
		}
	}
	v.decide("file "+hexHash(content)+" "+name, v.fileQuorum(), v.checkTables(d, format, subject))
}

func (v *verifier) checkGitObject() {
	const format = "keyturn-commit-v1"
	content, _ := v.read(v.Target) // nothing verifies over what cannot be read
	armoured, _ := v.read(v.Target + ".pem")
	block, _ := pem.Decode(armoured)
	if !v.need("git-armour", block != nil && block.Type == "SIGNED MESSAGE") {
		return
	}
	var signature struct {
		Format      string `json:"format"`
		Fingerprint string `json:"fingerprint"`
		Value       string `json:"value"`
	}
	err := json.Unmarshal(block.Bytes, &signature)
	fingerprint, value, ok := readSignature(object{"fingerprint": signature.Fingerprint, "value": signature.Value})
	if !v.need("git-json", err == nil && ok && signature.Format == format) {
		return
	}
	e := v.byFingerprint(fingerprint)
	if !v.need("git-key", e != nil && !e.isService) {
		return
	}
	digest := sha256.Sum256(content)
	o := v.checkSignature(e, append([]byte(format+"\x00"), digest[:]...), value)
	v.decide("git "+hexHash(content), quorum{label: "git-key"}, []outcome{o})
}
