package ledger

import (
	"bytes"
	"errors"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/format"
	"github.com/keyturn/keyturn/internal/encoding/jsonerr"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

// MaxHeadSize is the most bytes that [ParseHead] reads.
const MaxHeadSize = 1 << 20

const (
	// headFormat marks the Ed25519 head, which Aevum does not have.
	headFormat   = "keyturn-head-v1"
	maxHeadLogID = 2048
)

type headFile struct {
	Format    string  `json:"format,omitzero"`
	TreeSize  *int64  `json:"tree_size"`
	RootHash  *Digest `json:"root_hash"`
	Timestamp *int64  `json:"timestamp"`
	LogID     *string `json:"log_id"`
	headSignatures
}

// ParseHead reads a head in UTF-8 or UTF-16. It checks the form only.
func ParseHead(data []byte) (*Head, error) {
	var f headFile
	if err := headDocument.decode(data, &f); err != nil {
		return nil, err
	}
	switch {
	case f.Format != "" && f.Format != headFormat:
		return nil, headDocument.malformed("its format is %q", f.Format)
	case !f.hasRequiredMembers():
		return nil, headDocument.malformed(
			"it needs tree_size, root_hash, timestamp, log_id, hash_alg, key_scheme and ed25519_sig")
	case *f.TreeSize < 0:
		return nil, headDocument.malformed("its tree_size is negative")
	case len(*f.LogID) > maxHeadLogID:
		return nil, headDocument.malformed("its log_id has more than %d bytes", maxHeadLogID)
	}
	return &Head{
		TreeSize:   *f.TreeSize,
		RootHash:   *f.RootHash,
		Timestamp:  *f.Timestamp,
		LogID:      *f.LogID,
		signatures: f.headSignatures,
	}, nil
}

func (f *headFile) hasRequiredMembers() bool {
	hasStatement := f.TreeSize != nil && f.RootHash != nil && f.Timestamp != nil && f.LogID != nil
	hasSignature := f.HashAlg != "" && f.KeyScheme != "" && f.Ed25519Sig != ""
	return hasStatement && hasSignature
}

// Bytes returns the head as indented JSON with a final newline.
func (h *Head) Bytes() ([]byte, error) {
	f := headFile{
		TreeSize:       &h.TreeSize,
		RootHash:       &h.RootHash,
		Timestamp:      &h.Timestamp,
		LogID:          &h.LogID,
		headSignatures: h.signatures,
	}
	if h.signatures.KeyScheme == entrySchemeEd25519 {
		f.Format = headFormat
	}
	return headDocument.encode(&f)
}

// A treeDocument is a kind of file that holds one JSON object: a head, a proof or a checkpoint.
type treeDocument[T headFile | proofFile | checkpoint] struct {
	name   string // what messages call it
	code   string // of the error for a malformed one
	format string // the newest that is understood
	limit  int    // in bytes
}

var headDocument = treeDocument[headFile]{
	name:   "a tree head",
	code:   "head-malformed",
	format: headFormat,
	limit:  MaxHeadSize,
}

func (d treeDocument[T]) decode(data []byte, file *T) error {
	if len(data) > d.limit {
		return fault.New(fault.Malformed, "too-large",
			"%s has at most %d bytes, and this has %d", d.name, d.limit, len(data))
	}
	data, _, err := text.Decode(data)
	if err != nil {
		return err
	}
	if len(bytes.TrimSpace(data)) == 0 {
		return d.malformed("the file is empty").At("", 1).
			WithHint("the command or the download that made it may have failed")
	}
	var header struct {
		Format string `json:"format"`
	}
	_ = json.Unmarshal(data, &header) // the strict pass reports any damage
	if err := format.Newer(header.Format, d.format); err != nil {
		return err
	}
	if err := json.Unmarshal(data, file, json.RejectUnknownMembers(true)); err != nil {
		malformed := d.malformed("%.300s", jsonerr.Describe(err)).At("", lineOfJSONError(data, err))
		return mishap.Explain(malformed, data, d.name)
	}
	return nil
}

// lineOfJSONError returns the line of data at which decoding failed with err.
func lineOfJSONError(data []byte, err error) int {
	var offset int64
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		offset = syntax.ByteOffset
	} else if meaning, ok := errors.AsType[*json.SemanticError](err); ok {
		offset = meaning.ByteOffset
	}
	before := data[:min(offset, int64(len(data)))]
	return 1 + bytes.Count(before, []byte("\n"))
}

func (d treeDocument[T]) encode(file *T) ([]byte, error) {
	data, err := json.Marshal(file, jsontext.WithIndent("  "))
	if err != nil {
		return nil, d.malformed("%w", err)
	}
	return append(data, '\n'), nil
}

func (d treeDocument[T]) malformed(format string, args ...any) *fault.Error {
	return fault.New(fault.Malformed, d.code, "not "+d.name+": "+format, args...)
}
