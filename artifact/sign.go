package artifact

import (
	"cmp"
	"context"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// SignOptions say what a signature holds. Whatever is left zero is not written.
type SignOptions struct {
	KeyID string // the kid under which verifiers know the key; the key's id if empty

	// Purpose, Issuer and Notes are for people. They are not signed.
	Purpose, Issuer, Notes string
	// Optional lets verifiers pass over the signature if it fails. It is not signed.
	Optional bool

	// These are signed. The signature is valid from ValidFrom until just before ValidUntil.
	Tenant, Environment   string
	PolicySet             string // names the policies under which the artifact was made
	ValidFrom, ValidUntil time.Time

	// Replace drops this key's earlier signatures, and those that can never pass
	// because they sign other content or are required and damaged. Without it, Sign
	// refuses an artifact that has any.
	Replace bool
	// Drop names, by kid, other signatures to remove, such as a revoked key's.
	Drop []string
	// Files, if not nil, become the "files" of a pack manifest.
	Files []File
	Now   time.Time // the present if zero

	// Trust, if not nil, is the verifiers' store, with its revocations applied. Sign
	// then refuses to make a signature that the store would not accept.
	Trust *trust.Store
}

// Sign adds a signature to an Exchange or a pack manifest, and returns the whole
// artifact and its id. It writes the id, any missing canonicalization labels,
// the files if asked, and the signature, in the artifact's own layout and
// encoding. No other byte changes.
//
// An artifact that [Verify] could not read is a [fault.Malformed] with the same
// code, and so is one with a plain integer beyond ±(2^53−1). Signatures that stand
// in the way are a [fault.Usage]: "already-signed" or "void-signature". A key that
// opts.Trust would not accept is a [fault.Signing], whose code is the signature's status.
//
// Sign reads no file, and so takes a pack's list on trust. [SignFile] makes or checks that list.
func Sign(ctx context.Context, data []byte, signer key.Signer, opts SignOptions) (signed []byte, id string, err error) {
	return signDocument(ctx, data, signer, opts, asArtifact)
}

func signDocument(
	ctx context.Context, data []byte, signer key.Signer, opts SignOptions, use documentUse,
) ([]byte, string, error) {
	if err := opts.complete(signer); err != nil {
		return nil, "", err
	}
	if err := opts.checkTrust(signer.Public()); err != nil {
		return nil, "", err
	}
	d, digest, bad := prepareContent(data, opts.Files, use)
	if bad != nil {
		if bad.Kind == fault.Verification { // nothing is being verified here
			bad = bad.WithKind(fault.Malformed)
		}
		return nil, "", bad
	}
	drop, bad := d.signaturesToDrop(digest, signer.Public(), opts)
	if bad != nil {
		return nil, "", bad
	}
	id, _ := d.id(digest)
	entry, err := signPayload(ctx, signer, newPayload(d.kind, id, digest, opts), opts)
	if err != nil {
		return nil, "", err
	}
	signed, bad := d.withSignature(digest, entry, drop)
	if bad != nil {
		return nil, "", bad
	}
	return signed, id, nil
}

// complete checks the options and fills in their defaults.
func (o *SignOptions) complete(signer key.Signer) *fault.Error {
	if signer == nil || signer.Public().Algorithm() == "" {
		return badOption("there is no key to sign with")
	}
	if signer.Public().Algorithm() == key.Hybrid {
		return fault.New(fault.Usage, string(UnsupportedAlgorithm),
			"an artifact's signature has one algorithm, and %s is a pair", signer.Public().ID()).
			WithHint("sign with an ed25519 key, which every verifier reads, and again with an ml-dsa-65 key")
	}
	o.KeyID = cmp.Or(o.KeyID, signer.Public().ID())
	if o.Now.IsZero() {
		o.Now = time.Now()
	}
	for _, s := range []string{o.KeyID, o.Purpose, o.Issuer, o.Notes, o.Tenant, o.Environment, o.PolicySet} {
		if !utf8.ValidString(s) {
			return badOption("%.80q is not UTF-8", s)
		}
	}
	if !o.ValidUntil.IsZero() && !o.ValidFrom.Before(o.ValidUntil) {
		return badOption("the signature would never be valid: it starts at %s and ends at %s",
			signatureTime(o.ValidFrom), signatureTime(o.ValidUntil))
	}
	return nil
}

// checkTrust refuses a key under which o.Trust would fail the signature.
func (o *SignOptions) checkTrust(public *key.PublicKey) *fault.Error {
	if o.Trust == nil {
		return nil
	}
	at := o.Now
	if o.ValidFrom.After(at) {
		at = o.ValidFrom
	}
	anchor, standing := o.Trust.Standing(o.KeyID, at)
	if !anchor.Public.Equal(public) {
		return fault.New(fault.Signing, string(trust.UnknownKey),
			"the trust store does not have this key as %.100q", o.KeyID).
			WithHint("give the kid that it has there with --kid, or add it to the store")
	}
	s := &signature{tenant: o.Tenant, environment: o.Environment}
	f := s.checkAnchor(anchor, standing)
	if f == nil {
		f = s.checkScope("its key", anchor.Tenant, anchor.Environment)
	}
	if f == nil {
		return nil
	}
	refusal := fault.New(fault.Signing, string(f.status),
		"the trust store would not accept a signature by %.100q: %s", o.KeyID, f.detail)
	if f.status == WrongTenant || f.status == WrongEnvironment {
		return refusal.WithHint("give the key's --tenant and --environment")
	}
	return refusal.WithHint("sign with another key")
}

// signaturesToDrop returns the indexes of the signatures that must go.
func (d *document) signaturesToDrop(digest string, public *key.PublicKey, opts SignOptions) ([]int, *fault.Error) {
	var drop []int
	for i, entry := range d.entries {
		s := readSignature(entry, d.kind, digest)
		if slices.Contains(opts.Drop, s.kid) {
			drop = append(drop, i)
			continue
		}
		refusal := s.conflict(digest, public, opts.KeyID)
		if refusal == nil {
			continue
		}
		if !opts.Replace {
			return nil, entry.Place(refusal)
		}
		drop = append(drop, i)
	}
	if len(d.entries)-len(drop) >= maxSignatures {
		return nil, fault.New(fault.Malformed, "too-many-signatures",
			"the artifact already has the limit of %d signatures", maxSignatures)
	}
	return drop, nil
}

// conflict says why s cannot stay beside a new signature by this key, if it cannot.
// One with an algorithm that we lack can stay, since others may verify it.
func (s *signature) conflict(digest string, public *key.PublicKey, kid string) *fault.Error {
	otherContent := s.payload.Get("content_id").Exists() && s.checkSubject(digest) != nil
	switch {
	case otherContent:
		return fault.New(fault.Usage, "void-signature", "the content has changed since %.100q signed it", s.kid).
			WithHint("if the change is meant, sign with --force, which drops the signatures that it voided")
	case s.flaw != nil && s.required && s.flaw.status != UnsupportedAlgorithm:
		return fault.New(fault.Usage, "void-signature",
			"the required signature by %.100q can never pass: %s", s.kid, s.flaw.detail).
			WithHint("sign with --force to drop it")
	case s.kid == kid && s.flaw == nil && s.checkIntact(public) != nil:
		return fault.New(fault.Usage, "already-signed",
			"the artifact has a signature under the kid %.100q that is not this key's", s.kid).
			WithHint("choose another --kid; --force would drop that signature")
	case s.kid == kid || s.checkIntact(public) == nil:
		return fault.New(fault.Usage, "already-signed", "this key has already signed the artifact, as %.100q", s.kid).
			WithHint("sign with --force to renew that signature")
	}
	return nil
}

func badOption(format string, args ...any) *fault.Error {
	return fault.New(fault.Usage, "bad-option", format, args...)
}
