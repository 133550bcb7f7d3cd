package delegate

import (
	"context"
	"fmt"
	"strings"
	"time"
	"unicode/utf16"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/strictjson"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
)

const (
	maxProofs     = 8
	maxProofsSize = 16 << 10

	// drift is how far a signer's clock may be from the verifier's.
	drift = 5 * time.Minute

	timeLayout = "2006-01-02T15:04:05.000Z"
)

// A Proof is a statement signed by a root key: a Permit, or a proof of work.
type Proof struct {
	Data      jsontext.Value `json:"data"`
	Signature string         `json:"signature"` // base64, over the RFC 8785 form of Data
}

type proofKind struct {
	Type           string `json:"@type"`
	AdditionalType string `json:"additionalType"`
}

var (
	permitKind = proofKind{"Permit", "atlas:delegatedKey"}
	workKind   = proofKind{"Intangible", "atlas:proofOfWork"}
)

// A property is Schema.org's PropertyValue.
type property struct {
	Type       string `json:"@type"`
	PropertyID string `json:"propertyID,omitzero"`
	Name       string `json:"name,omitzero"`
	Value      string `json:"value"`
}

const propertyType = "PropertyValue"

func signProof[T permitData | workData](ctx context.Context, root key.Signer, data T) (Proof, error) {
	if err := checkSingle(root.Public()); err != nil {
		return Proof{}, err
	}
	text, err := json.Marshal(data)
	if err == nil {
		text, err = strictjson.Canonical(text)
	}
	if err != nil {
		return Proof{}, err
	}
	signature, err := root.Sign(ctx, text)
	if err == nil && !root.Public().Verify(text, signature) {
		err = fault.New(fault.Signing, "bad-signature", "the backend of %s returned a signature that does not verify", root.Public().ID())
	}
	return Proof{text, encode(signature)}, err
}

// signedBy checks a proof whose Data is canonical.
func (p *Proof) signedBy(root *key.PublicKey) bool {
	signature, ok := decode(p.Signature)
	return ok && root.Verify(p.Data, signature)
}

// parseProofs reads a JSON array of proofs, and returns the one Permit and any
// proof of work, each with canonical Data. Other kinds are passed over.
func parseProofs(text []byte) (permit, work *Proof, err error) {
	if len(text) > maxProofsSize {
		return nil, nil, refuse("too-large", "the proofs are larger than %d bytes", maxProofsSize)
	}
	var proofs []Proof
	if text, err = strictjson.Canonical(text); err == nil {
		err = json.Unmarshal(text, &proofs)
	}
	if err != nil {
		return nil, nil, refuse("bad-proofs", "the proofs are not a JSON array of data and signature: %.200v", err)
	}
	if len(proofs) > maxProofs {
		return nil, nil, refuse("too-large", "there are more than %d proofs", maxProofs)
	}
	for i, p := range proofs {
		var kind proofKind
		if json.Unmarshal(p.Data, &kind) != nil {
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

// proofsText returns proofs as one line of ASCII, fit for a header.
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

// A window is the time in which a proof holds.
type window struct{ from, until time.Time }

func parseWindow(from, until string) (w window, ok bool) {
	var fromErr, untilErr error
	w.from, fromErr = text.ParseRFC3339(from)
	w.until, untilErr = text.ParseRFC3339(until)
	return w, fromErr == nil && untilErr == nil && w.from.Before(w.until)
}

// check refuses with the code what+"-not-yet-valid" or what+"-expired".
func (w window) check(what string, now time.Time) error {
	if now.Before(w.from.Add(-drift)) {
		return refuse(what+"-not-yet-valid", "the %s is not valid before %s", what, stamp(w.from))
	}
	if !now.Before(w.until) {
		return refuse(what+"-expired", "the %s expired at %s", what, stamp(w.until))
	}
	return nil
}

func stamp(t time.Time) string { return t.UTC().Format(timeLayout) }
