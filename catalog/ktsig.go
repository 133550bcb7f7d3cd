package catalog

import (
	"bytes"
	"errors"
	"io/fs"
	"slices"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/format"
	"github.com/keyturn/keyturn/internal/encoding/tomldoc"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

// This file reads and writes the header of FILE.ktsig, the signature file of a plain file.

// A stringMember pairs a key of a TOML document with the field that holds its value.
type stringMember struct {
	key   string
	value *string
}

func (h *fileHeader) members() []stringMember {
	return []stringMember{
		{key: "catalog", value: &h.Catalog},
		{key: "name", value: &h.Name},
		{key: "sha256", value: &h.SHA256},
	}
}

// readSignatures reads the signature file at path. If there is none, f.doc is nil.
func (f *plainFile) readSignatures(path string) error {
	f.doc = nil
	data, err := fsx.ReadThroughLink(path, maxTOML)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	return f.parseSignatures(path, data)
}

// parseSignatures takes data as the signature file, which errors call path.
func (f *plainFile) parseSignatures(path string, data []byte) error {
	doc, err := tomldoc.Parse(path, data)
	if err != nil {
		return mishap.Explain(err, data, "a signature file")
	}
	header, err := readHeader(doc, path)
	if err != nil {
		return mishap.Explain(err, data, "a signature file")
	}
	f.doc = doc
	f.recorded = header
	return nil
}

// readHeader returns the header of a signature file. It refuses any other member,
// since no signature would cover it.
func readHeader(doc *tomldoc.Doc, path string) (fileHeader, error) {
	badMember := func(key, format string, args ...any) error {
		return fault.New(fault.Malformed, "bad-signature-file", format, args...).
			At(path, doc.Line(key)).
			WithHint("fetch it again; or, as a signer, delete it and sign anew")
	}
	if len(bytes.TrimSpace(doc.Bytes())) == 0 {
		return fileHeader{}, badMember("format", "the signature file is empty")
	}
	root := doc.Root()
	if got, _ := root.Get("format").Str(); got != fileFormat {
		if err := format.Newer(got, fileFormat); err != nil {
			return fileHeader{}, err.At(path, doc.Line("format"))
		}
		return fileHeader{}, badMember("format", "it does not have the format %s", fileFormat)
	}
	var header fileHeader
	known := []string{"format", signatureKey}
	for _, member := range header.members() {
		value, ok := root.Get(member.key).Str()
		if !ok {
			return fileHeader{}, badMember(member.key, "%s is missing or not a string", member.key)
		}
		*member.value = value
		known = append(known, member.key)
	}
	for _, key := range root.Keys() {
		if !slices.Contains(known, key) {
			return fileHeader{}, badMember(key, "it has a member %q, which no signature covers", key)
		}
	}
	return header, nil
}

// writeHeader makes the document record what was found, and starts a document
// if there is none.
func (f *plainFile) writeHeader() error {
	if f.doc == nil {
		doc, err := tomldoc.Parse(f.SignaturePath(), []byte(`format  = "`+fileFormat+"\"\n"))
		if err != nil {
			return err
		}
		f.doc = doc
	}
	previous := "format"
	for _, member := range f.found.members() {
		if err := f.doc.SetString(member.key, *member.value, previous); err != nil {
			return err
		}
		previous = member.key
	}
	return nil
}
