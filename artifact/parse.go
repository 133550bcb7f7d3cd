package artifact

import (
	"bytes"
	"io"
	"unicode/utf8"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/strictjson"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

// MaxSize is the most bytes that an artifact may have.
const MaxSize = 1 << 30

const maxSignatures = 1000

// A Kind is a type of artifact, spelled as a signature's payload spells it.
type Kind string

// The kinds of artifact.
const (
	Exchange    Kind = "exchange"
	Pack        Kind = "runtime_pack_manifest"
	Revocations Kind = "revocations" // a list of revoked keys, which Sign and Verify refuse
)

var kinds = [...]Kind{Exchange, Pack, Revocations}

func (k Kind) noun() string {
	switch k {
	case Pack:
		return "a pack manifest"
	case Revocations:
		return "a revocation list"
	default:
		return "an Exchange"
	}
}

// A jsonFile is a file that holds strict JSON.
type jsonFile struct {
	text     []byte        // in UTF-8
	encoding text.Encoding // of the file
	root     strictjson.Value
}

// A document is an artifact whose JSON and outline have been checked.
type document struct {
	jsonFile
	kind    Kind
	entries []strictjson.Value // of "signatures"; each is an object
}

// A documentUse says what a document is read as. Revocation lists and other artifacts
// must never pass for each other.
type documentUse bool

const (
	asArtifact    documentUse = false
	asRevocations documentUse = true
)

// failure returns an error of verification.
func failure(code, format string, args ...any) *fault.Error {
	return fault.New(fault.Verification, code, format, args...)
}

// invalid describes what is wrong with an artifact, and where if at exists.
func invalid(at strictjson.Value, code, format string, args ...any) *fault.Error {
	return at.Place(failure(code, format, args...))
}

// parseDocument reads an artifact as a verifier does.
func parseDocument(data []byte) (*document, *fault.Error) {
	return parseDocumentWith(data, strictjson.Options{})
}

// parseForSigning also refuses integers that other verifiers might round.
func parseForSigning(data []byte) (*document, *fault.Error) {
	return parseDocumentWith(data, strictjson.Options{SafeIntegers: true})
}

func parseDocumentWith(data []byte, opts strictjson.Options) (*document, *fault.Error) {
	opts.Reserved = []string{"signatures", "attestations"}
	opts.Exempt = "signatures"
	file, err := parseJSON(data, opts)
	if err != nil {
		return nil, explainUnreadable(err, data)
	}
	if file.root.Type() != strictjson.Object {
		return nil, invalid(file.root, "bad-artifact", "an artifact must be a JSON object")
	}
	kind, err := kindOf(file.root)
	if err != nil {
		return nil, err
	}
	entries, err := signatureEntries(file.root.Get("signatures"))
	if err != nil {
		return nil, err
	}
	return &document{jsonFile: file, kind: kind, entries: entries}, nil
}

// explainUnreadable says what a file is instead of JSON, where that is plain.
func explainUnreadable(err *fault.Error, data []byte) *fault.Error {
	if err.Code == "reserved-name" {
		return err.WithHint("the id leaves out whatever is under that name, so no signature would cover it: " +
			"rename or remove it")
	}
	if len(data) == 0 {
		return fault.New(err.Kind, err.Code, "it is empty").
			WithHint("a copy or a download was probably cut off: fetch it again")
	}
	return fault.From(mishap.Explain(err, data, "the JSON document that was expected"), err.Kind, err.Code)
}

// parseJSON decodes a file and reads it strictly.
func parseJSON(data []byte, opts strictjson.Options) (jsonFile, *fault.Error) {
	if len(data) > MaxSize {
		return jsonFile{}, fault.New(fault.Malformed, "too-large",
			"the file is larger than the limit of %d bytes", MaxSize)
	}
	decoded, encoding, err := text.Decode(data)
	if err != nil {
		return jsonFile{}, badUnicode(err, data)
	}
	root, err := strictjson.Parse(decoded, opts)
	if err != nil {
		return jsonFile{}, fault.From(err, fault.Malformed, "bad-json")
	}
	return jsonFile{text: decoded, encoding: encoding, root: root}, nil
}

// badUnicode adds the column to an error from decoding data.
func badUnicode(err error, data []byte) *fault.Error {
	e := fault.From(err, fault.Malformed, "bad-encoding")
	good, _ := io.ReadAll(text.NewReader(bytes.NewReader(data))) // it ends at the same fault
	lastLine := good[bytes.LastIndexByte(good, '\n')+1:]
	return fault.New(e.Kind, "bad-unicode", "%s (column %d)", e.Message, 1+utf8.RuneCount(lastLine)).
		At("", e.Line).WithHint("%s", e.Hint)
}

// kindOf goes by the id member or, before there is one, by what the artifact says it is.
func kindOf(root strictjson.Value) (Kind, *fault.Error) {
	var kind Kind
	for _, k := range kinds {
		id := root.Get(k.idMember())
		if !id.Exists() {
			continue
		}
		if kind != "" {
			return "", invalid(id, "two-ids", "the artifact has both %s and %s", kind.idMember(), k.idMember())
		}
		kind = k
	}
	declared := root.Get("artifact_type")
	isList := declared.Text() == string(Revocations)
	switch {
	case kind != "" && isList && kind != Revocations:
		return "", invalid(declared, "wrong-kind",
			"the artifact calls itself a revocation list, and has the id of %s", kind.noun())
	case kind == Revocations && !isList:
		return "", invalid(declared, "wrong-kind",
			`the artifact has the id of a revocation list, and its artifact_type is not "revocations"`)
	case kind != "":
		return kind, nil
	case isList:
		return Revocations, nil
	case root.Get("manifest_version").Exists():
		return Pack, nil
	}
	return Exchange, nil
}

func signatureEntries(list strictjson.Value) (entries []strictjson.Value, err *fault.Error) {
	if list.Exists() && list.Type() != strictjson.Array {
		return nil, invalid(list, "bad-artifact", "signatures must be an array")
	}
	for entry := range list.Children() {
		required := entry.Get("required")
		switch {
		case len(entries) == maxSignatures:
			return nil, invalid(entry, "too-many-signatures",
				"the artifact has more than the limit of %d signatures", maxSignatures)
		case entry.Type() != strictjson.Object:
			return nil, invalid(entry, "bad-artifact", "signature %d must be an object", len(entries)+1)
		case required.Exists() && required.Type() != strictjson.Bool:
			return nil, invalid(required, "bad-artifact",
				"required must be true or false, in signature %d", len(entries)+1)
		}
		entries = append(entries, entry)
	}
	return entries, nil
}

// checkUse keeps revocation lists and other artifacts from passing for each other.
func (d *document) checkUse(use documentUse) *fault.Error {
	switch {
	case d.kind == Revocations && use != asRevocations:
		return failure("wrong-kind", "this is a revocation list, not an Exchange or a pack manifest").
			WithHint("give it to keyturn artifact verify as --revocations")
	case d.kind != Revocations && use == asRevocations:
		return failure("wrong-kind", "this is %s, not a revocation list", d.kind.noun())
	}
	return nil
}

// files returns the list of a pack manifest, and nil for another kind.
func (d *document) files() ([]File, *fault.Error) {
	if d.kind != Pack {
		return nil, nil
	}
	list := d.root.Get("files")
	if !list.Exists() {
		return nil, invalid(list, "bad-artifact", `a pack manifest must list its files in "files"`)
	}
	files, err := packFiles(list.Raw())
	if err != nil {
		return nil, list.Place(fault.From(err, fault.Verification, "bad-artifact"))
	}
	return files, nil
}
