// Package sniff tells keyturn's formats apart by their content. It verifies
// nothing.
package sniff

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

// A Kind is a format, or "" for none of keyturn's.
type Kind string

// The formats.
const (
	Artifact    Kind = "artifact"
	Revocations Kind = "revocations"
	Ledger      Kind = "ledger"
	Records     Kind = "dns-records"
	Grants      Kind = "custodian"
	Keys        Kind = "keys"
	Head        Kind = "ledger-head"
	Damaged     Kind = "damaged" // it has the marks of a ledger or an artifact, and is neither
)

// headSize covers a ledger's first entry, however large.
const headSize = 3 << 20

// File returns the format of a regular file. An empty ledger is not recognised.
func File(path string) (Kind, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return "", fault.New(fault.Malformed, "not-regular", "it is not a regular file").At(path, 0)
	}
	if IsManifest(path) { // whatever it holds: nothing else may pass in a manifest's place
		return Artifact, nil
	}
	f, err := os.Open(path)
	if err != nil {
		return "", fsx.ReadError(path, err)
	}
	defer f.Close()
	raw, err := io.ReadAll(io.LimitReader(f, headSize))
	if err != nil {
		return "", fsx.ReadError(path, err)
	}
	head := raw
	if bytes.IndexByte(raw[:min(len(raw), 8)], 0) >= 0 {
		head, _ = io.ReadAll(text.NewReader(bytes.NewReader(raw))) // UTF-16, as far as it decodes
	}
	head = bytes.TrimLeft(head, "\ufeff \t\r\n")
	has := func(s string) bool { return bytes.Contains(head, []byte(s)) }
	object, array := bytes.HasPrefix(head, []byte("{")), bytes.HasPrefix(head, []byte("["))
	names, format := members(head)
	kind := ofArtifact(raw)
	switch {
	case names["prior_hash"] && names["signer_key_id"]:
		return Ledger, nil
	case kind != "":
		return kind, nil
	case strings.HasPrefix(format, "keyturn-custodian-v"):
		return Grants, nil
	case names["tree_size"] && names["root_hash"] && names["ed25519_sig"]:
		return Head, nil
	case (object || array) && has(`"prior_hash"`) && has(`"signer_key_id"`): // a payload need not be strict JSON
		return Ledger, nil
	case names["keys"] && has(`"kty"`):
		return Keys, nil
	case object && len(raw) == headSize: // an artifact's id may come last
		if raw, err = fsx.ReadFile(path, artifact.MaxSize); err != nil {
			return "", err
		}
		return ofArtifact(raw), nil
	case has("v=dmp1;t=") || has(`v=dmp1\;t=`):
		return Records, nil
	case has(`"prior_hash":`) || has(`"payload_hash":`):
		return Damaged, nil
	}
	return "", nil
}

// members returns the names in the first object, as far as that is JSON, and its format.
func members(head []byte) (names map[string]bool, format string) {
	names = map[string]bool{}
	dec := jsontext.NewDecoder(bytes.NewBuffer(bytes.TrimPrefix(head, []byte("["))), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	if open, err := dec.ReadToken(); err != nil || open.Kind() != '{' {
		return names, ""
	}
	for dec.PeekKind() == '"' {
		token, err := dec.ReadToken()
		if err != nil {
			break
		}
		name := token.String()
		value, err := dec.ReadValue()
		if names[name] = true; err != nil {
			break
		} else if name == "format" {
			format = strings.Trim(string(value), `"`)
		}
	}
	return names, format
}

func ofArtifact(data []byte) Kind {
	switch kind, ok := artifact.Recognize(data); {
	case !ok:
		return ""
	case kind == artifact.Revocations:
		return Revocations
	}
	return Artifact
}

var manifestNames = []string{"pack_manifest.json", "runtime-pack-manifest.json"}

// IsManifest reports whether a file has the name of a pack's manifest.
func IsManifest(path string) bool { return slices.Contains(manifestNames, filepath.Base(path)) }

// Inside returns the manifest of a pack's folder. Any other path is returned as it is.
func Inside(path string) string {
	if path == "" { // with a separator added, it would name the root folder
		return path
	}
	for _, name := range manifestNames {
		if inside := path + string(filepath.Separator) + name; isFile(inside) {
			if clean, err := fsx.Clean(inside); err == nil {
				return clean
			}
		}
	}
	return path
}

func isFile(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}

// Damage returns an error for a file of no known format that is named as JSON and
// does not begin with JSON: it may have been an artifact or a ledger.
func Damage(path string) error {
	if ext := strings.ToLower(filepath.Ext(path)); ext != ".json" && ext != ".jsonl" && ext != ".jwks" {
		return nil
	}
	f, err := os.Open(path)
	if err != nil {
		return fsx.ReadError(path, err)
	}
	defer f.Close()
	head := &io.LimitedReader{R: f, N: headSize}
	if err := jsontext.NewDecoder(text.NewReader(head), jsontext.AllowDuplicateNames(true)).SkipValue(); err != nil && head.N > 0 && !errors.Is(err, io.EOF) {
		damage := fault.New(fault.Malformed, "not-json", "it is not JSON: %.200v", err).At(path, 0)
		return mishap.ExplainFile(damage, path, "JSON")
	}
	return nil
}
