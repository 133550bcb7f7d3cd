package artifact

import (
	"bytes"
	"io"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/internal/encoding/text"
)

// Recognize reports whether data is meant as an artifact, and of which kind. It
// goes by the top-level members and reads no further than it must. Damage is
// left for [Verify] to report, and data may be just the start of a file, though
// an id can come anywhere in one.
func Recognize(data []byte) (kind Kind, ok bool) {
	dec := jsontext.NewDecoder(lenientReader(data), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	open, err := dec.ReadToken()
	if err != nil || open.Kind() != '{' {
		return "", false
	}
	for dec.PeekKind() == '"' {
		name, err := readString(dec)
		if err != nil {
			break
		}
		for _, k := range kinds {
			if name == k.idMember() {
				return k, true
			}
		}
		value, err := readString(dec)
		if err != nil {
			break
		}
		switch {
		case name == "artifact_type" && (Kind(value) == Exchange || Kind(value) == Revocations):
			kind = Kind(value)
		case name == "manifest_version" && strings.HasPrefix(value, "3."):
			kind = Pack
		}
	}
	return kind, kind != ""
}

// lenientReader decodes data, except that it reads a UTF-8 object in place, and past any bad bytes.
func lenientReader(data []byte) io.Reader {
	start := bytes.TrimPrefix(data, []byte("\ufeff"))
	if len(start) > 1 && start[0] == '{' && start[1] != 0 {
		return bytes.NewBuffer(start)
	}
	return text.NewReader(bytes.NewReader(data))
}

// readString reads the next name or value. It returns "" for one that is not a string.
func readString(dec *jsontext.Decoder) (string, error) {
	if dec.PeekKind() != '"' {
		return "", dec.SkipValue()
	}
	token, err := dec.ReadToken()
	if err != nil {
		return "", err
	}
	return token.String(), nil
}
