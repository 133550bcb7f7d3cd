package artifact

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/strictjson"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// A Status is the verdict on an artifact. The zero value means [Invalid].
type Status string

// The verdicts.
const (
	Invalid  Status = "invalid"
	Unsigned Status = "unsigned"
	Valid    Status = "valid"
)

// VerifyOptions say what a verifier demands beyond sound signatures.
type VerifyOptions struct {
	Now time.Time // the present if zero
	// Tenant and Environment, if set, must be in the payload of every signature
	// that is to pass. So must those of Policy and of the signature's key.
	Tenant, Environment string
	Policy              *Policy

	// Kind, if set, is the only kind of artifact that may pass. A caller who relies
	// on a pack's files sets it to [Pack], since an Exchange vouches for no file.
	Kind Kind
}

// A Result is what [Verify] found.
type Result struct {
	Status     Status         `json:"status"`
	Kind       Kind           `json:"kind,omitzero"` // empty if the artifact could not be read
	ID         string         `json:"id,omitzero"`   // computed from the content
	Signatures []Outcome      `json:"signatures"`    // in the artifact's order
	Errors     []*fault.Error `json:"errors"`        // why it is Invalid; each is a fault.Verification
	Warnings   []*fault.Error `json:"warnings"`      // failed optional signatures, and what went unchecked
	Files      []File         `json:"-"`             // a pack's list, unless the manifest is Invalid
}

// An Outcome is the verdict on one signature.
type Outcome struct {
	KeyID    string       `json:"key_id"`
	Required bool         `json:"required"`
	Status   trust.Status `json:"status"` // it passes only if this is trust.OK
	Detail   string       `json:"detail,omitzero"`

	Created time.Time `json:"created,omitzero"` // the signer's word, which is not even signed

	// Intact reports that the key with this Fingerprint signed this very content,
	// even if the signature fails for its time, its scope or a revocation.
	Intact bool `json:"intact"`

	// These describe the trust store's key of that id, if it has one.
	Fingerprint key.Fingerprint `json:"fingerprint,omitzero"`
	Algorithm   key.Algorithm   `json:"algorithm,omitzero"`
	Name        string          `json:"name,omitzero"`
	Purposes    []string        `json:"purposes,omitempty"`

	// These are the payload's, and are set only if it is Intact.
	Tenant      string    `json:"tenant,omitzero"`
	Environment string    `json:"environment,omitzero"`
	ValidFrom   time.Time `json:"valid_from,omitzero"`
	ValidUntil  time.Time `json:"valid_until,omitzero"`
}

// Verify judges an Exchange or a pack manifest by the keys of store, which may be
// nil to trust none. Whatever cannot be read is [Invalid].
//
// It reads no file. A pack is sound only if its manifest is [Valid] and
// [CheckFiles] finds the result's Files intact.
func Verify(data []byte, store *trust.Store, opts VerifyOptions) Result {
	return verifyDocument(data, store, opts, false)
}

// verifyDocument takes only revocation lists if asRevocations, and otherwise none.
func verifyDocument(data []byte, store *trust.Store, opts VerifyOptions, asRevocations bool) Result {
	r := Result{Status: Invalid}
	d, err := parseDocument(data, false)
	if r.reject(err) {
		return r
	}
	r.Kind = d.kind
	if r.reject(d.checkUse(asRevocations)) {
		return r
	}
	if opts.Now.IsZero() {
		opts.Now = time.Now()
	}
	r.reject(opts.checkRevocations(store))
	digest, signed := d.contentDigest(), len(d.entries) > 0
	r.ID, _ = d.id(digest)
	r.reject(d.checkLabels(signed))
	r.reject(d.checkID(digest))
	files, err := d.files()
	r.reject(err)
	r.warnUnchecked(d)
	r.judgeSignatures(d, digest, store, opts)
	for _, err := range opts.Policy.unmet(r.Signatures) {
		r.reject(err)
	}
	r.reject(opts.checkKind(d.kind))
	switch {
	case len(r.Errors) > 0:
	case signed:
		r.Status, r.Files = Valid, files
	default:
		r.Status, r.Files = Unsigned, files
	}
	return r
}

func (o VerifyOptions) checkKind(kind Kind) *fault.Error {
	if o.Kind == "" || o.Kind == kind {
		return nil
	}
	if o.Kind == Pack {
		return fault.New(fault.Verification, "wrong-kind", "a pack's manifest was expected, and this is an Exchange, which vouches for no file")
	}
	return fault.New(fault.Verification, "wrong-kind", "the kind %.60q was expected, and this is %s", o.Kind, kind.noun())
}

func (o VerifyOptions) checkRevocations(store *trust.Store) *fault.Error {
	if o.Policy == nil || !o.Policy.RequireRevocations {
		return nil
	}
	if store.HasRevocationList(cmp.Or(o.Tenant, o.Policy.Tenant), cmp.Or(o.Environment, o.Policy.Environment)) {
		return nil
	}
	return fault.New(fault.Verification, "revocations-missing", "the policy demands a revocation list, and there is none for this scope").
		WithHint("fetch it, and name it with --revocations FILE")
}

// reject records err, and reports whether there was one.
func (r *Result) reject(err *fault.Error) bool {
	if err != nil {
		r.Errors = append(r.Errors, err.WithKind(fault.Verification))
	}
	return err != nil
}

func (r *Result) warnUnchecked(d *document) {
	if d.kind != Pack {
		return
	}
	for _, name := range []string{"pack_sha256", "manifest_sha256"} {
		if v := d.root.Get("integrity").Get(name); v.Exists() {
			r.Warnings = append(r.Warnings, invalid(v, "unchecked-digest", "integrity.%s is not signed and was not checked", name))
		}
	}
}

func (r *Result) judgeSignatures(d *document, digest string, store *trust.Store, opts VerifyOptions) {
	var lines strictjson.Locator
	for i, entry := range d.entries {
		o, f := judgeSignature(readSignature(entry, d.kind, digest), store, opts)
		if r.Signatures = append(r.Signatures, o); f == nil {
			continue
		}
		who := fmt.Sprintf("signature %d", i+1)
		if o.KeyID != "" {
			who += fmt.Sprintf(" by %.100q", o.KeyID)
		}
		err := lines.Place(f.at, fault.New(fault.Verification, string(f.status), "%s: %s", who, f.detail))
		switch f.status {
		case trust.UnknownKey:
			err.Hint = "if you trust its signer, get the public key by another route and add it: keyturn trust add --help"
		case WrongPurpose:
			err.Hint = "if the key should sign artifacts too, add a purpose such as publisher to it in the trust store"
		case trust.Revoked, trust.Expired:
			err.Hint = "its publisher must sign it again, and remove this signature with: --drop " + text.ShellWord(o.KeyID)
		}
		if o.Required {
			r.reject(err)
		} else {
			err.Message = "optional " + err.Message
			r.Warnings = append(r.Warnings, err)
		}
	}
	counts := func(o Outcome) bool { return o.Required || o.Status == trust.OK }
	if len(d.entries) > 0 && !slices.ContainsFunc(r.Signatures, counts) {
		r.reject(fault.New(fault.Verification, "no-valid-signature", "every signature is optional, and none of them passes"))
	}
}

func judgeSignature(s *signature, store *trust.Store, opts VerifyOptions) (Outcome, *flaw) {
	anchor, standing := trust.Anchor{}, trust.UnknownKey
	if store != nil && s.kid != "" {
		anchor, standing = store.Standing(s.kid, opts.Now)
	}
	o := Outcome{
		KeyID: s.kid, Required: s.required, Status: trust.OK,
		Fingerprint: anchor.Public.Fingerprint(), Algorithm: anchor.Public.Algorithm(), Name: anchor.Name, Purposes: slices.Clone(anchor.Purposes),
	}
	o.Created, _ = parseSignatureTime(s.entry.Get("created")) // it decides nothing
	f := s.flaw
	if f == nil && anchor.Public == nil {
		f = newFlaw(s.entry, trust.UnknownKey, "its key is not in the trust store")
	}
	if f == nil {
		f = s.checkKey(anchor.Public)
	}
	if f == nil {
		o.Intact, o.Tenant, o.Environment = true, s.tenant, s.environment
		o.ValidFrom, o.ValidUntil = *cmp.Or(s.validFrom, new(time.Time)), *cmp.Or(s.validUntil, new(time.Time))
		policy := cmp.Or(opts.Policy, new(Policy))
		f = cmp.Or(s.checkStanding(anchor, standing), s.checkPurpose(anchor), s.checkWindow(opts.Now),
			s.checkScope("the verifier", opts.Tenant, opts.Environment),
			s.checkScope("the policy", policy.Tenant, policy.Environment),
			s.checkScope("its key", anchor.Tenant, anchor.Environment))
	}
	if f != nil {
		o.Status, o.Detail = f.status, f.detail
	}
	return o, f
}

// checkPurpose leaves revocation lists to [ApplyRevocations], which demands more.
func (s *signature) checkPurpose(anchor trust.Anchor) *flaw {
	if s.kind == Revocations || anchor.SignsArtifacts() {
		return nil
	}
	return newFlaw(s.entry, WrongPurpose, "its key is trusted only for the purpose %.200s, and not to sign artifacts",
		strings.Join(anchor.Purposes, " and "))
}

func (s *signature) checkStanding(anchor trust.Anchor, standing trust.Status) *flaw {
	switch standing {
	case trust.OK:
		return nil
	case trust.Expired:
		return newFlaw(s.entry, standing, "its key was trusted only until %s", signatureTime(anchor.NotAfter))
	case trust.NotYetValid:
		return newFlaw(s.entry, standing, "its key is not trusted before %s", signatureTime(anchor.NotBefore))
	default:
		return newFlaw(s.entry, standing, "its key is %s (%s)", standing, anchor.Revocation)
	}
}
