// Package sniff tells keyturn's formats apart by their content. It verifies nothing, and
// imports none of the formats.
package sniff

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

// A Kind is the format of a file.
type Kind string

// The formats.
const (
	Unknown     Kind = "" // none of keyturn's
	Artifact    Kind = "artifact"
	Revocations Kind = "revocations"
	Ledger      Kind = "ledger"
	Records     Kind = "dns-records"
	Grants      Kind = "custodian"
	Keys        Kind = "keys"
	Head        Kind = "ledger-head"
	Damaged     Kind = "damaged" // it has the marks of a ledger or an artifact, and is neither
)

// headSize is how much of a file is looked at. It covers a ledger's first entry, however large.
const headSize = 3 << 20

// File returns the format of a regular file. An empty ledger is not recognised.
//
// Only package artifact knows what an artifact is, so callers pass artifact.Recognize and
// artifact.MaxSize.
func File[K ~string](path string, recognize func([]byte) (K, bool), maxArtifactSize int64) (Kind, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return Unknown, fault.New(fault.Malformed, "not-regular", "it is not a regular file").At(path, 0)
	}
	if IsManifest(path) { // whatever it holds: nothing else may pass in a manifest's place
		return Artifact, nil
	}
	raw, err := readHead(path)
	if err != nil {
		return Unknown, err
	}
	head := parseHead(raw)

	// The order matters, since one format's text may lie inside another's.
	if head.hasMembers("prior_hash", "signer_key_id") {
		return Ledger, nil
	}
	if kind := artifactKind(recognize(raw)); kind != Unknown {
		return kind, nil
	}
	if kind := head.jsonKind(); kind != Unknown {
		return kind, nil
	}
	if head.startsWith("{") && len(raw) == headSize { // an artifact's id may come last
		whole, err := fsx.ReadFile(path, maxArtifactSize)
		if err != nil {
			return Unknown, err
		}
		return artifactKind(recognize(whole)), nil
	}
	return head.textKind(), nil
}

func readHead(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, fsx.ReadError(path, err)
	}
	defer f.Close()
	raw, err := io.ReadAll(io.LimitReader(f, headSize))
	if err != nil {
		return nil, fsx.ReadError(path, err)
	}
	return raw, nil
}

// artifactKind translates the results of artifact.Recognize.
func artifactKind[K ~string](kind K, recognized bool) Kind {
	switch {
	case !recognized:
		return Unknown
	case Kind(kind) == Revocations:
		return Revocations
	}
	return Artifact
}

// A head is the start of a file.
type head struct {
	text    []byte          // in UTF-8, without leading space
	members map[string]bool // the names in its first object, as far as that is JSON
	format  string          // that object's "format"
}

func parseHead(raw []byte) head {
	decoded := raw
	if bytes.IndexByte(raw[:min(len(raw), 8)], 0) >= 0 {
		decoded, _ = io.ReadAll(text.NewReader(bytes.NewReader(raw))) // UTF-16, as far as it decodes
	}
	h := head{
		text:    bytes.TrimLeft(decoded, "\ufeff \t\r\n"),
		members: map[string]bool{},
	}
	h.readMembers()
	return h
}

// readMembers reads the first object, which may open an array. It stops where the JSON breaks.
func (h *head) readMembers() {
	object := bytes.NewBuffer(bytes.TrimPrefix(h.text, []byte("[")))
	dec := jsontext.NewDecoder(object, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	open, err := dec.ReadToken()
	if err != nil || open.Kind() != '{' {
		return
	}
	for dec.PeekKind() == '"' {
		token, err := dec.ReadToken()
		if err != nil {
			return
		}
		name := token.String()
		h.members[name] = true
		value, err := dec.ReadValue()
		if err != nil {
			return
		}
		if name == "format" {
			h.format = strings.Trim(string(value), `"`)
		}
	}
}

func (h *head) hasMembers(names ...string) bool {
	for _, name := range names {
		if !h.members[name] {
			return false
		}
	}
	return true
}

func (h *head) contains(s string) bool { return bytes.Contains(h.text, []byte(s)) }

func (h *head) startsWith(s string) bool { return bytes.HasPrefix(h.text, []byte(s)) }

// jsonKind recognises the JSON formats other than artifacts.
func (h *head) jsonKind() Kind {
	looksLikeJSON := h.startsWith("{") || h.startsWith("[")
	switch {
	case strings.HasPrefix(h.format, "keyturn-custodian-v"):
		return Grants
	case h.hasMembers("tree_size", "root_hash", "ed25519_sig"):
		return Head
	case looksLikeJSON && h.contains(`"prior_hash"`) && h.contains(`"signer_key_id"`):
		return Ledger // its payload need not be strict JSON, and may have hidden these members
	case h.hasMembers("keys") && h.contains(`"kty"`):
		return Keys
	}
	return Unknown
}

// textKind recognises what may stand anywhere in a text.
func (h *head) textKind() Kind {
	switch {
	case h.contains("v=dmp1;t=") || h.contains(`v=dmp1\;t=`):
		return Records
	case h.contains(`"prior_hash":`) || h.contains(`"payload_hash":`):
		return Damaged
	}
	return Unknown
}

// CheckJSON returns an error for a file that is named as JSON and does not begin with JSON.
// It is for files of no known format, which may have been artifacts or ledgers.
func CheckJSON(path string) error {
	extension := strings.ToLower(filepath.Ext(path))
	if extension != ".json" && extension != ".jsonl" && extension != ".jwks" {
		return nil
	}
	f, err := os.Open(path)
	if err != nil {
		return fsx.ReadError(path, err)
	}
	defer f.Close()

	limited := &io.LimitedReader{R: f, N: headSize}
	err = jsontext.NewDecoder(text.NewReader(limited), jsontext.AllowDuplicateNames(true)).SkipValue()
	emptyOrLong := errors.Is(err, io.EOF) || limited.N <= 0
	if err != nil && !emptyOrLong {
		damage := fault.New(fault.Malformed, "not-json", "it is not JSON: %.200v", err).At(path, 0)
		return mishap.ExplainFile(damage, path, "JSON")
	}
	return nil
}
