package delegate

import (
	"context"
	"fmt"
	"strings"
	"unicode/utf16"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/strictjson"
	"github.com/keyturn/keyturn/key"
)

const (
	maxProofs     = 8
	maxProofsSize = 16 << 10
)

// A Proof is a statement signed by a root key: a Permit, or a proof of work.
type Proof struct {
	Data      jsontext.Value `json:"data"`
	Signature string         `json:"signature"` // base64, over the RFC 8785 form of Data
}

// A proofKind is the two members that tell what a proof is.
type proofKind struct {
	Type           string `json:"@type"`
	AdditionalType string `json:"additionalType"`
}

var (
	permitKind = proofKind{Type: "Permit", AdditionalType: "atlas:delegatedKey"}
	workKind   = proofKind{Type: "Intangible", AdditionalType: "atlas:proofOfWork"}
)

// A property is Schema.org's PropertyValue.
type property struct {
	Type       string `json:"@type"`
	PropertyID string `json:"propertyID,omitzero"`
	Name       string `json:"name,omitzero"`
	Value      string `json:"value"`
}

const propertyType = "PropertyValue"

// signProof has the root sign the canonical form of data. It verifies the signature,
// since a remote backend may sign with another key than the one that it named.
func signProof[T permitData | workData](ctx context.Context, root key.Signer, data T) (Proof, error) {
	if err := checkRootAlgorithm(root.Public()); err != nil {
		return Proof{}, err
	}
	encoded, err := json.Marshal(data)
	if err != nil {
		return Proof{}, err
	}
	canonical, err := strictjson.Canonical(encoded)
	if err != nil {
		return Proof{}, err
	}
	signature, err := root.Sign(ctx, canonical)
	if err != nil {
		return Proof{}, err
	}
	if !root.Public().Verify(canonical, signature) {
		return Proof{}, fault.New(fault.Signing, "bad-signature",
			"the backend of %s returned a signature that does not verify", root.Public().ID())
	}
	return Proof{Data: canonical, Signature: encodeBase64(signature)}, nil
}

// signedBy checks a proof whose Data is canonical.
func (p *Proof) signedBy(root *key.PublicKey) bool {
	signature, ok := decodeBase64(p.Signature)
	return ok && root.Verify(p.Data, signature)
}

// parseProofs reads a JSON array of proofs, and returns the one Permit and any
// proof of work, each with canonical Data. Other kinds are passed over.
func parseProofs(text []byte) (permit, work *Proof, err error) {
	if len(text) > maxProofsSize {
		return nil, nil, refuse("too-large", "the proofs are larger than %d bytes", maxProofsSize)
	}
	var proofs []Proof
	if err := unmarshalCanonical(text, &proofs); err != nil {
		return nil, nil, refuse("bad-proofs", "the proofs are not a JSON array of data and signature: %.200v", err)
	}
	if len(proofs) > maxProofs {
		return nil, nil, refuse("too-large", "there are more than %d proofs", maxProofs)
	}
	for i, p := range proofs {
		var kind proofKind
		if err := json.Unmarshal(p.Data, &kind); err != nil {
			continue
		}
		switch {
		case kind == permitKind && permit == nil:
			permit = &proofs[i]
		case kind == workKind && work == nil:
			work = &proofs[i]
		case kind == permitKind || kind == workKind:
			return nil, nil, refuse("bad-proofs", "there are two proofs of the kind %s", kind.AdditionalType)
		}
	}
	if permit == nil {
		return nil, nil, refuse("no-permit", "there is no Permit among the proofs")
	}
	return permit, work, nil
}

// unmarshalCanonical reads JSON so that each raw value in the result is in the form of
// RFC 8785, which is the form that is signed.
func unmarshalCanonical[T []Proof | envelope](data []byte, into *T) error {
	canonical, err := strictjson.Canonical(data)
	if err != nil {
		return err
	}
	return json.Unmarshal(canonical, into)
}

// proofsText returns proofs as one line of ASCII, fit for a header. Any other character
// becomes a JSON escape.
func proofsText(proofs []Proof) (string, error) {
	text, err := json.Marshal(proofs)
	if err != nil {
		return "", refuse("bad-proofs", "%v", err)
	}
	var b strings.Builder
	for _, r := range string(text) {
		if r < 0x7f {
			b.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&b, `\u%04x`, unit)
		}
	}
	return b.String(), nil
}
