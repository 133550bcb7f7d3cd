package catalog

import (
	"cmp"
	"errors"
	"path/filepath"
	"slices"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// A Result says what became of one target. The zero Result is a failure.
type Result struct {
	Kind Kind   `json:"kind"`
	ID   string `json:"id"`   // an atom's id with "@" and its version, or a file's name
	Path string `json:"path"` // the atom.toml or the file, relative to the catalog if it lies there

	// Valid reports that the call succeeded. Only from [Catalog.Verify] and
	// [VerifyStream] does it mean that the target is to be trusted.
	Valid   bool `json:"valid"`
	Changed bool `json:"changed,omitzero"` // the call wrote to the target

	Errors     []*fault.Error `json:"errors"`
	Warnings   []*fault.Error `json:"warnings,omitempty"`
	Signatures []Signature    `json:"signatures"`

	// Rule is the quorum that applies, and Missing what it still needs.
	Rule    trust.Rule   `json:"rule,omitzero"`
	Missing []trust.Need `json:"missing,omitempty"`

	// SHA256 is the hash of the file or of the atom's asset, as found.
	SHA256 string `json:"sha256,omitzero"`

	// Subject is the digest of all that a signature covers, in hex.
	Subject string `json:"subject,omitzero"`

	// Sealed is the version of the key history's record that seals the target, or 0. A
	// sealed target needs no quorum of today's keys, so nothing is Missing.
	Sealed int `json:"sealed"`

	// Checksums is the list that vouches for the file, if it was verified against one. ID is
	// then its path in that list, and the signatures and the seal are the list's.
	Checksums string `json:"checksums,omitzero"`

	// Listed is the number of files in a checksum list that was signed or verified.
	Listed int `json:"listed,omitzero"`

	// Recorded is the copy of the signatures that signing left in the [SigningRecord].
	Recorded string `json:"recorded,omitzero"`
}

// A Signature is the outcome of one signature table.
type Signature struct {
	trust.Outcome
	Algorithm string `json:"algorithm"`
	SignedAt  string `json:"signed_at"`       // the signer's word; it decides nothing
	Detail    string `json:"detail,omitzero"` // why it does not count, in words
}

// Err returns nil if the call succeeded, and otherwise why it failed. The error is a
// [*fault.Error], or several of them joined, which [fault.All] takes apart.
func (r Result) Err() error {
	if len(r.Errors) == 0 {
		if r.Valid {
			return nil
		}
		return fault.New(fault.Verification, "unchecked", "nothing has been checked").At(r.Path, 0)
	}
	if len(r.Errors) == 1 {
		return r.Errors[0]
	}
	all := make([]error, len(r.Errors))
	for i, e := range r.Errors {
		all[i] = e
	}
	return errors.Join(all...)
}

// SignedBy reports whether the key with that id signed exactly what the target
// now holds, whether or not the key still counts.
func (r *Result) SignedBy(id string) bool {
	return slices.ContainsFunc(r.Signatures, func(s Signature) bool { return s.KeyID == id && s.Intact })
}

// MissingWithout returns what the rule would need if the key with that id did
// not count.
func (r *Result) MissingWithout(id string) []trust.Need {
	var missing []trust.Need
	for _, need := range r.Rule.Needs() {
		for _, s := range r.Signatures {
			if s.Status == trust.OK && s.Role == need.Role && s.KeyID != id {
				need.Count--
			}
		}
		if need.Count > 0 {
			missing = append(missing, need)
		}
	}
	return missing
}

// hasTableOf reports whether the target has a signature table for a key, intact or not.
func (r *Result) hasTableOf(id string) bool {
	return slices.ContainsFunc(r.Signatures, func(s Signature) bool { return s.KeyID == id })
}

func (r *Result) hasBadSignature() bool {
	return slices.ContainsFunc(r.Signatures, func(s Signature) bool { return s.Status == trust.BadSignature })
}

// newResult returns a result that names the target and is not yet valid.
func (c *Catalog) newResult(t Target) Result {
	path := t.Path
	abs := t.abs
	if t.Kind == Atom && t.refusal == nil {
		path = t.SignaturePath()
		abs = filepath.Join(abs, atomFile)
	}
	if rel, ok := within(c.root, abs); ok {
		path = rel
	}
	return Result{Kind: t.Kind, ID: cmp.Or(t.signedName(), filepath.Base(t.abs)), Path: filepath.ToSlash(path)}
}

// fail records an error, or each of several joined ones, and returns the failed result.
func (r *Result) fail(err error) Result {
	for _, e := range fault.All(err) {
		r.Errors = append(r.Errors, r.withPath(e))
	}
	r.Valid = false
	return *r
}

// failSigning is fail for a call that signs. After a failed write it leaves out the
// signatures that were checked, since they are not the ones on disk.
func (r *Result) failSigning(err error) Result {
	e := fault.From(err, fault.Signing, "")
	if e.Code != "write-failed" {
		return r.fail(err)
	}
	r.Signatures = nil
	r.Missing = nil
	if r.Kind == Atom {
		return r.fail(e.At("", 0)) // fail then names the atom by the result's own path
	}
	return r.fail(err)
}

// succeed marks a call that edits a target as done, and returns the result.
func (r *Result) succeed(changed bool) Result {
	r.Valid = true
	r.Changed = changed
	return *r
}

func (r *Result) warn(e *fault.Error) {
	r.Warnings = append(r.Warnings, r.withPath(e))
}

// withPath gives the result's path to an error that names no file.
func (r *Result) withPath(e *fault.Error) *fault.Error {
	if e.Path == "" {
		return e.At(r.Path, e.Line)
	}
	return e
}

// asMalformed changes an error's kind for calls that edit or validate a target. What
// would fail verification, such as a wrong hash, is bad input to them.
func asMalformed(err error) error {
	return fault.From(err, fault.Malformed, "unreadable").WithKind(fault.Malformed)
}

func withDetail(status trust.Status, detail string) string {
	if detail == "" {
		return string(status)
	}
	return string(status) + " (" + detail + ")"
}
