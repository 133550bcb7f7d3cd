package artifact

import (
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

// checkSignatures records the outcome of each signature. A required one that fails is
// an error, and an optional one a warning.
func (r *Result) checkSignatures(d *document, digest string, store *trust.Store, opts VerifyOptions) {
	var lines strictjson.Locator
	for i, entry := range d.entries {
		outcome, f := readSignature(entry, d.kind, digest).verify(store, opts)
		r.Signatures = append(r.Signatures, outcome)
		if chain := entry.Get("x5c"); chain.Exists() {
			r.Warnings = append(r.Warnings, lines.Place(chain, unusedChain(i+1)))
		}
		if f == nil {
			continue
		}
		err := lines.Place(f.at, signatureError(i+1, outcome))
		if outcome.Required {
			r.addError(err)
			continue
		}
		err.Message = "optional " + err.Message
		r.Warnings = append(r.Warnings, err)
	}

	decides := func(o Outcome) bool { return o.Required || o.Status == trust.OK }
	if len(d.entries) > 0 && !slices.ContainsFunc(r.Signatures, decides) {
		r.addError(failure("no-valid-signature", "every signature is optional, and none of them passes"))
	}
}

// unusedChain is the warning for a signature with an x5c, which looks as if it were checked.
func unusedChain(number int) *fault.Error {
	return failure("x5c-unused",
		"signature %d has an x5c certificate chain, which was not checked and played no part in the verdict", number).
		WithHint("a key counts only if your trust store or pin has it, whatever certificate comes with it")
}

// signatureError describes a signature that failed. The first has the number 1.
func signatureError(number int, o Outcome) *fault.Error {
	who := fmt.Sprintf("signature %d", number)
	if o.KeyID != "" {
		who += fmt.Sprintf(" by %.100q", o.KeyID)
	}
	err := failure(string(o.Status), "%s: %s", who, o.Detail)
	switch o.Status {
	case trust.UnknownKey:
		err.Hint = "if you trust its signer, get the public key by another route and add it: keyturn trust add --help"
	case WrongPurpose:
		err.Hint = "if the key should sign artifacts too, add a purpose such as publisher to it in the trust store"
	case trust.Revoked, trust.Expired:
		err.Hint = "its publisher must sign it again, and remove this signature with: --drop " + text.ShellWord(o.KeyID)
	}
	return err
}

// verify returns the outcome of a signature, and its flaw if it fails.
func (s *signature) verify(store *trust.Store, opts VerifyOptions) (Outcome, *flaw) {
	anchor, standing := store.Standing(s.kid, opts.Now)
	o := Outcome{
		KeyID:       s.kid,
		Required:    s.required,
		Fingerprint: anchor.Public.Fingerprint(),
		Algorithm:   anchor.Public.Algorithm(),
		Name:        anchor.Name,
		Purposes:    slices.Clone(anchor.Purposes),
		Unsigned:    UnsignedNotes{Issuer: s.entry.Get("issuer").Text(), Notes: s.entry.Get("notes").Text()},
	}
	o.Created, _ = parseSignatureTime(s.entry.Get("created")) // it decides nothing
	if f := s.checkIntact(anchor.Public); f != nil {
		return o.failedBy(f), f
	}

	o.Intact = true
	o.Tenant = s.tenant
	o.Environment = s.environment
	o.PolicySet = s.policySet
	if s.validFrom != nil {
		o.ValidFrom = *s.validFrom
	}
	if s.validUntil != nil {
		o.ValidUntil = *s.validUntil
	}
	if f := s.checkLimits(anchor, standing, opts); f != nil {
		return o.failedBy(f), f
	}
	o.Status = trust.OK
	return o, nil
}

func (o Outcome) failedBy(f *flaw) Outcome {
	o.Status = f.status
	o.Detail = f.detail
	return o
}

// checkIntact checks that public, which is nil for an unknown key, signed this very content.
func (s *signature) checkIntact(public *key.PublicKey) *flaw {
	if s.flaw != nil {
		return s.flaw
	}
	if public == nil {
		return newFlaw(s.entry, trust.UnknownKey, "its key is not in the trust store")
	}
	if public.Algorithm() != s.alg {
		return newFlaw(s.entry.Get("alg"), trust.KeyMismatch,
			"it names the algorithm %s, and the trusted key is %s", algName(s.alg), algName(public.Algorithm()))
	}
	if !public.Verify(s.message[:], s.sig) {
		return newFlaw(s.entry.Get("sig"), trust.BadSignature,
			"sig (%d bytes) is not this key's signature of the payload", len(s.sig))
	}
	return nil
}

// checkLimits checks that an intact signature counts at this time and for this verifier.
func (s *signature) checkLimits(anchor trust.Anchor, standing trust.Status, opts VerifyOptions) *flaw {
	if f := s.checkAnchor(anchor, standing); f != nil {
		return f
	}
	if f := s.checkWindow(opts.Now); f != nil {
		return f
	}
	if f := s.checkScope("the verifier", opts.Tenant, opts.Environment); f != nil {
		return f
	}
	if f := s.checkBinding(WrongPolicySet, "the verifier", s.policySet, opts.PolicySet); f != nil {
		return f
	}
	if opts.Policy != nil {
		if f := s.checkScope("the policy", opts.Policy.Tenant, opts.Policy.Environment); f != nil {
			return f
		}
		if f := s.checkBinding(WrongPolicySet, "the policy", s.policySet, opts.Policy.PolicySet); f != nil {
			return f
		}
	}
	return s.checkScope("its key", anchor.Tenant, anchor.Environment)
}

// checkAnchor checks that the key is in good standing, and may sign artifacts. The
// purposes of a revocation list's signer are left to [ApplyRevocations], which demands more.
func (s *signature) checkAnchor(anchor trust.Anchor, standing trust.Status) *flaw {
	switch {
	case standing == trust.Expired:
		return newFlaw(s.entry, standing, "its key was trusted only until %s", signatureTime(anchor.NotAfter))
	case standing == trust.NotYetValid:
		return newFlaw(s.entry, standing, "its key is not trusted before %s", signatureTime(anchor.NotBefore))
	case standing != trust.OK:
		return newFlaw(s.entry, standing, "its key is %s (%s)", standing, anchor.Revocation)
	case s.kind != Revocations && !anchor.SignsArtifacts():
		return newFlaw(s.entry, WrongPurpose,
			"its key is trusted only for the purpose %.200s, and not to sign artifacts",
			strings.Join(anchor.Purposes, " and "))
	}
	return nil
}

func (s *signature) checkWindow(now time.Time) *flaw {
	switch {
	case s.validFrom != nil && now.Before(*s.validFrom):
		return newFlaw(s.entry, trust.NotYetValid, "it is not valid before %s", signatureTime(*s.validFrom))
	case s.validUntil != nil && !now.Before(*s.validUntil):
		return newFlaw(s.entry, trust.Expired, "it expired at %s", signatureTime(*s.validUntil))
	case s.expires != nil && !now.Before(*s.expires):
		return newFlaw(s.entry, trust.Expired, "it expired at %s", signatureTime(*s.expires))
	}
	return nil
}

// checkScope checks that the payload names the tenant and the environment to which
// someone is bound. An empty one binds nothing.
func (s *signature) checkScope(who, tenant, environment string) *flaw {
	if f := s.checkBinding(WrongTenant, who, s.tenant, tenant); f != nil {
		return f
	}
	return s.checkBinding(WrongEnvironment, who, s.environment, environment)
}

// checkBinding compares a member of the payload with what someone wants it to be, if anything.
func (s *signature) checkBinding(status trust.Status, who, got, want string) *flaw {
	if want == "" || got == want {
		return nil
	}
	what := strings.ReplaceAll(strings.TrimPrefix(string(status), "wrong-"), "-", " ")
	if got == "" {
		return newFlaw(s.payload, status, "it names no %s, and %s is bound to %q", what, who, want)
	}
	return newFlaw(s.payload, status, "it is for the %s %.80q, and %s is bound to %q", what, got, who, want)
}
