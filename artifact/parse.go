package artifact

import (
	"bytes"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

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

// A document is an artifact whose JSON and outline have been checked.
type document struct {
	text     []byte // UTF-8
	encoding text.Encoding
	root     strictjson.Value
	kind     Kind
	entries  []strictjson.Value // of "signatures"; each is an object
}

// invalid describes what is wrong with an artifact, and where if at exists.
func invalid(at strictjson.Value, code, format string, args ...any) *fault.Error {
	return at.Place(fault.New(fault.Verification, code, format, args...))
}

// parseDocument reads an artifact. For signing it takes only safe integers.
func parseDocument(data []byte, signing bool) (*document, *fault.Error) {
	d := new(document)
	var err *fault.Error
	d.text, d.encoding, d.root, err = parseJSON(data, strictjson.Options{
		SafeIntegers: signing, Reserved: []string{"signatures", "attestations"}, Exempt: "signatures",
	})
	switch {
	case err == nil && d.root.Type() != strictjson.Object:
		return nil, invalid(d.root, "bad-artifact", "an artifact must be a JSON object")
	case err != nil && err.Code == "reserved-name":
		return nil, err.WithHint("the id leaves out whatever is under that name, so no signature would cover it: rename or remove it")
	case err != nil:
		return nil, explainUnreadable(err, data)
	}
	if d.kind, err = kindOf(d.root); err != nil {
		return nil, err
	}
	if d.entries, err = signatureEntries(d.root.Get("signatures")); err != nil {
		return nil, err
	}
	return d, nil
}

// explainUnreadable says what a file is instead of JSON, where that is plain.
func explainUnreadable(err *fault.Error, data []byte) *fault.Error {
	if len(data) == 0 {
		return fault.New(err.Kind, err.Code, "it is empty").WithHint("a copy or a download was probably cut off: fetch it again")
	}
	return fault.From(mishap.Explain(err, data, "the JSON document that was expected"), err.Kind, err.Code)
}

// parseJSON decodes a file and reads it strictly.
func parseJSON(data []byte, opts strictjson.Options) ([]byte, text.Encoding, strictjson.Value, *fault.Error) {
	var root strictjson.Value
	if len(data) > MaxSize {
		return nil, text.Encoding{}, root, fault.New(fault.Malformed, "too-large", "the file is larger than the limit of %d bytes", MaxSize)
	}
	decoded, encoding, err := text.Decode(data)
	if err != nil {
		e := fault.From(err, fault.Malformed, "bad-encoding")
		good, _ := io.ReadAll(text.NewReader(bytes.NewReader(data))) // it ends at the same fault
		column := 1 + utf8.RuneCount(good[bytes.LastIndexByte(good, '\n')+1:])
		return nil, encoding, root, fault.New(e.Kind, "bad-unicode", "%s (column %d)", e.Message, column).At("", e.Line).WithHint("%s", e.Hint)
	}
	if root, err = strictjson.Parse(decoded, opts); err != nil {
		return nil, encoding, root, fault.From(err, fault.Malformed, "bad-json")
	}
	return decoded, encoding, root, nil
}

// kindOf goes by the id member or, before there is one, by what the artifact says it is.
func kindOf(root strictjson.Value) (kind Kind, err *fault.Error) {
	for _, k := range kinds {
		if id := root.Get(k.idMember()); id.Exists() && kind != "" {
			return "", invalid(id, "two-ids", "the artifact has both %s and %s", kind.idMember(), k.idMember())
		} else if id.Exists() {
			kind = k
		}
	}
	declared := root.Get("artifact_type")
	isList := declared.Text() == string(Revocations)
	switch {
	case kind != "" && isList && kind != Revocations:
		return "", invalid(declared, "wrong-kind", "the artifact calls itself a revocation list, and has the id of %s", kind.noun())
	case kind == Revocations && !isList:
		return "", invalid(declared, "wrong-kind", `the artifact has the id of a revocation list, and its artifact_type is not "revocations"`)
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
		switch required := entry.Get("required"); {
		case len(entries) == maxSignatures:
			return nil, invalid(entry, "too-many-signatures", "the artifact has more than the limit of %d signatures", maxSignatures)
		case entry.Type() != strictjson.Object:
			return nil, invalid(entry, "bad-artifact", "signature %d must be an object", len(entries)+1)
		case required.Exists() && required.Type() != strictjson.Bool:
			return nil, invalid(required, "bad-artifact", "required must be true or false, in signature %d", len(entries)+1)
		}
		entries = append(entries, entry)
	}
	return entries, nil
}

// checkUse keeps revocation lists and other artifacts from passing for each other.
func (d *document) checkUse(asRevocations bool) *fault.Error {
	switch isList := d.kind == Revocations; {
	case isList && !asRevocations:
		return fault.New(fault.Verification, "wrong-kind", "this is a revocation list, not an Exchange or a pack manifest").
			WithHint("give it to keyturn artifact verify as --revocations")
	case !isList && asRevocations:
		return fault.New(fault.Verification, "wrong-kind", "this is %s, not a revocation list", d.kind.noun())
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

// Recognize reports whether data is meant as an artifact, and of which kind. It
// judges by the top-level members and reads no further than it must. Damage is
// left for [Verify] to report, and data may be just the start of a file, though
// an id can come anywhere in one.
func Recognize(data []byte) (kind Kind, ok bool) {
	source := text.NewReader(bytes.NewReader(data))
	if start := bytes.TrimPrefix(data, []byte("\ufeff")); len(start) > 1 && start[0] == '{' && start[1] != 0 {
		source = bytes.NewBuffer(start) // read in place, and past any bad UTF-8
	}
	dec := jsontext.NewDecoder(source, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	if open, err := dec.ReadToken(); err != nil || open.Kind() != '{' {
		return "", false
	}
	for dec.PeekKind() == '"' {
		token, err := dec.ReadToken()
		if err != nil {
			break
		}
		name := token.String()
		for _, k := range kinds {
			if name == k.idMember() {
				return k, true
			}
		}
		if dec.PeekKind() != '"' {
			err = dec.SkipValue()
		} else if token, err = dec.ReadToken(); err == nil && name == "artifact_type" {
			if k := Kind(token.String()); k == Exchange || k == Revocations {
				kind = k
			}
		} else if err == nil && name == "manifest_version" && strings.HasPrefix(token.String(), "3.") {
			kind = Pack
		}
		if err != nil {
			break
		}
	}
	return kind, kind != ""
}
