package artifact

import (
	"cmp"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// VerifyOptions say what a verifier demands beyond sound signatures.
type VerifyOptions struct {
	Now time.Time // the present if zero
	// Tenant and Environment, if set, must be in the payload of every signature
	// that is to pass. So must those of Policy and of the signature's key.
	Tenant, Environment string
	PolicySet           string // likewise, as the payload's policy_set_id
	Policy              *Policy

	// Kind, if set, is the only kind of artifact that may pass. A caller who relies
	// on a pack's files sets it to [Pack], since an Exchange vouches for no file.
	Kind Kind
}

// Verify checks an Exchange or a pack manifest against the keys of store, which may be
// nil to trust none. Whatever cannot be read is [Invalid].
//
// It reads no file. A pack is sound only if its manifest is [Valid] and
// [CheckFiles] finds the result's Files intact.
func Verify(data []byte, store *trust.Store, opts VerifyOptions) Result {
	return verifyDocument(data, store, opts, asArtifact)
}

func verifyDocument(data []byte, store *trust.Store, opts VerifyOptions, use documentUse) Result {
	r := Result{Status: Invalid}
	d, err := parseDocument(data)
	if err != nil {
		r.addError(err)
		return r
	}
	r.Kind = d.kind
	if err := d.checkUse(use); err != nil {
		r.addError(err)
		return r
	}
	if opts.Now.IsZero() {
		opts.Now = time.Now()
	}
	digest := d.contentDigest()
	r.ID, _ = d.id(digest)
	signed := len(d.entries) > 0

	// Every check runs, so that the result gives every cause.
	r.addError(opts.checkRevocations(store))
	r.addError(d.checkLabels(signed))
	r.addError(d.checkID(digest))
	files, err := d.files()
	r.addError(err)
	r.warnUnchecked(d)
	r.checkSignatures(d, digest, store, opts)
	for _, err := range opts.Policy.unmet(r.Signatures) {
		r.addError(err)
	}
	r.addError(opts.checkKind(d.kind))
	if len(r.Errors) > 0 {
		return r
	}

	r.Files = files
	r.Status = Unsigned
	if signed {
		r.Status = Valid
	}
	return r
}

func (o VerifyOptions) checkKind(kind Kind) *fault.Error {
	if o.Kind == "" || o.Kind == kind {
		return nil
	}
	if o.Kind == Pack {
		return failure("wrong-kind",
			"a pack's manifest was expected, and this is an Exchange, which vouches for no file")
	}
	return failure("wrong-kind", "the kind %.60q was expected, and this is %s", o.Kind, kind.noun())
}

func (o VerifyOptions) checkRevocations(store *trust.Store) *fault.Error {
	if o.Policy == nil || !o.Policy.RequireRevocations {
		return nil
	}
	if store.HasRevocationList(cmp.Or(o.Tenant, o.Policy.Tenant), cmp.Or(o.Environment, o.Policy.Environment)) {
		return nil
	}
	return failure("revocations-missing", "the policy demands a revocation list, and there is none for this scope").
		WithHint("fetch it, and name it with --revocations FILE")
}

// addError records err as a failure of verification, unless it is nil.
func (r *Result) addError(err *fault.Error) {
	if err != nil {
		r.Errors = append(r.Errors, err.WithKind(fault.Verification))
	}
}

// warnUnchecked warns of the digests in a manifest that look as if they were checked.
func (r *Result) warnUnchecked(d *document) {
	if d.kind != Pack {
		return
	}
	for _, name := range []string{"pack_sha256", "manifest_sha256"} {
		if v := d.root.Get("integrity").Get(name); v.Exists() {
			warning := invalid(v, "unchecked-digest", "integrity.%s is not signed and was not checked", name)
			r.Warnings = append(r.Warnings, warning)
		}
	}
}
