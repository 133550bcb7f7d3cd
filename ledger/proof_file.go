package ledger

import (
	"errors"
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// MaxProofSize is the most bytes that [ParseProof] reads: room for the largest
// entry, with every character escaped, in UTF-16.
const MaxProofSize = 4*maxEntrySize + 64<<10

const (
	proofFormat      = "keyturn-proof-v1"
	proofInclusion   = "inclusion"
	proofConsistency = "consistency"

	// maxProofHashes is the longest path in a tree whose size is an int64.
	maxProofHashes = 64
)

var proofDocument = treeDocument[proofFile]{
	name:   "a proof",
	code:   "proof-malformed",
	format: proofFormat,
	limit:  MaxProofSize,
}

type proofFile struct {
	Format    string    `json:"format"`
	Kind      string    `json:"kind"`
	OldSize   *int64    `json:"old_size,omitzero"`
	LeafIndex *int64    `json:"leaf_index,omitzero"`
	TreeSize  *int64    `json:"tree_size"`
	Path      proofPath `json:"path"`
	// Entry is JSON text in a string, since a payload need not be standard JSON and
	// a tool that reformats the proof must not respell its numbers.
	Entry *string `json:"entry,omitzero"`
}

// A proofPath is refused as soon as it is too long. It is nil only if absent.
type proofPath []Digest

// UnmarshalJSONFrom reads an array of at most maxProofHashes digests.
func (p *proofPath) UnmarshalJSONFrom(dec *jsontext.Decoder) error {
	if dec.PeekKind() != '[' {
		return errors.New("an array is needed")
	}
	if _, err := dec.ReadToken(); err != nil {
		return err
	}
	*p = proofPath{}
	for dec.PeekKind() == '"' {
		if len(*p) == maxProofHashes {
			return fmt.Errorf("it has more than %d hashes", maxProofHashes)
		}
		var hash Digest
		if err := json.UnmarshalDecode(dec, &hash); err != nil {
			return err
		}
		*p = append(*p, hash)
	}
	end, err := dec.ReadToken()
	if err != nil {
		return err
	}
	if end.Kind() != ']' {
		return errors.New("a hash is a string of 64 hex digits")
	}
	return nil
}

// ParseProof reads a proof in UTF-8 or UTF-16. It checks the form only.
func ParseProof(data []byte) (*Proof, error) {
	var f proofFile
	if err := proofDocument.decode(data, &f); err != nil {
		return nil, err
	}
	if err := f.checkForm(); err != nil {
		return nil, err
	}
	return &Proof{file: f}, nil
}

func (f *proofFile) checkForm() error {
	if f.Format != proofFormat {
		return proofDocument.malformed("its format is not %s", proofFormat)
	}
	if f.TreeSize == nil || f.Path == nil {
		return proofDocument.malformed("it needs tree_size and path")
	}
	switch f.Kind {
	case proofConsistency:
		return f.checkConsistencyForm()
	case proofInclusion:
		return f.checkInclusionForm()
	default:
		return proofDocument.malformed("its kind is neither %s nor %s", proofInclusion, proofConsistency)
	}
}

func (f *proofFile) checkConsistencyForm() error {
	hasOldSize := f.OldSize != nil && *f.OldSize >= 0 && *f.OldSize <= *f.TreeSize
	if !hasOldSize || f.LeafIndex != nil || f.Entry != nil {
		return proofDocument.malformed("a consistency proof has an old_size from 0 to tree_size, and no leaf_index or entry")
	}
	return nil
}

func (f *proofFile) checkInclusionForm() error {
	hasLeafIndex := f.LeafIndex != nil && *f.LeafIndex >= 0 && *f.LeafIndex < *f.TreeSize
	if !hasLeafIndex || f.Entry == nil || f.OldSize != nil {
		return proofDocument.malformed("an inclusion proof has an entry and a leaf_index below tree_size, and no old_size")
	}
	if _, err := ParseEntry([]byte(*f.Entry)); err != nil {
		return proofDocument.malformed("its entry: %v", err)
	}
	return nil
}

// Bytes returns the proof as indented JSON with a final newline.
func (p *Proof) Bytes() ([]byte, error) { return proofDocument.encode(&p.file) }
