package catalog

import (
	"slices"
	"strings"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// VerifyOptions adjust [Catalog.Verify].
type VerifyOptions struct {
	// Strict fails a target that has any signature that does not count. By default
	// the quorum decides, and such signatures are warnings. One stays a warning even
	// then: that of a key retired in a rotation, if its successor has signed too. So
	// does any intact signature on a sealed file.
	Strict bool

	// Name is the name that a plain file was signed under, if it has been renamed.
	Name string
}

// Verify rehashes a target and checks that a quorum of the catalog's keys has
// signed exactly that, or that the key history seals it, and that the history does not
// withdraw it. It changes nothing. The target is to be trusted only if [Result.Err]
// returns nil.
func (c *Catalog) Verify(t Target, opts VerifyOptions) Result {
	if err := c.Check(); err != nil {
		r := c.newResult(t)
		return r.fail(err)
	}
	return c.verify(t, opts)
}

// Inspect is [Catalog.Verify] for those who maintain the catalog. It checks a
// target's signatures even while [Catalog.Check] fails, so that an expired history
// does not stand in the way of repairs. Its result is no reason to trust the target.
func (c *Catalog) Inspect(t Target) Result {
	return c.verify(t, VerifyOptions{})
}

func (c *Catalog) verify(t Target, opts VerifyOptions) Result {
	r := c.newResult(t)
	var quorumMet bool
	var err error
	if t.Kind == File {
		quorumMet, err = c.verifyFile(t, opts.Name, &r)
	} else {
		quorumMet, err = c.verifyAtom(t, &r)
	}
	return c.finishVerifying(t, &r, opts.Strict, quorumMet, err)
}

// finishVerifying turns what the check of a target returned into its final result.
// It is the only place where verification makes a result valid.
func (c *Catalog) finishVerifying(t Target, r *Result, strict, quorumMet bool, checkErr error) Result {
	// If the target fails anyway, that cause is the error, even under Strict.
	c.reportUncounted(t, r, strict && quorumMet && checkErr == nil)
	if checkErr != nil {
		return r.fail(checkErr)
	}
	if !quorumMet && c.mayBeOutOfDate(r) {
		return r.fail(quorumError(t, r).WithHint("a key that signed it may be new; %s", updatePinHint))
	}
	if k, found := c.incompleteEntryFor(r); found && !quorumMet {
		return r.fail(quorumError(t, r).WithHint("%s", keybook.CompleteHint(k)))
	}
	if !quorumMet {
		return r.fail(quorumError(t, r))
	}
	r.Valid = len(r.Errors) == 0
	return *r
}

// incompleteEntryFor returns a key that is listed by its fingerprint alone, if that is what
// keeps a result from its quorum: the key has signed it, or no other could.
func (c *Catalog) incompleteEntryFor(r *Result) (trust.Key, bool) {
	for _, s := range r.Signatures {
		if s.Status == trust.NoPublicKey {
			return c.policy.Key(s.KeyID)
		}
	}
	for _, need := range r.Missing {
		var incomplete []trust.Key
		usable := false
		for _, k := range c.policy.Keys() {
			status := c.policy.Standing(k, c.now())
			usable = usable || k.Role == need.Role && status == trust.OK
			if k.Role == need.Role && status == trust.NoPublicKey {
				incomplete = append(incomplete, k)
			}
		}
		if !usable && len(incomplete) > 0 {
			return incomplete[0], true
		}
	}
	return trust.Key{}, false
}

// reportUncounted adds a warning for each signature that does not count, or an
// error if strict is set. One that a seal vouches for is never an error, and draws no
// warning if it is what the target passes by.
func (c *Catalog) reportUncounted(t Target, r *Result, strict bool) {
	restsOnSeal := r.Sealed > 0 && len(r.MissingWithout("")) > 0
	for _, s := range r.Signatures {
		vouchedFor := r.Sealed > 0 && s.Intact
		if s.Status == trust.OK || vouchedFor && restsOnSeal {
			continue
		}
		problem := fault.New(fault.Verification, string(s.Status),
			"the signature of %s does not count: %s", s.KeyID, withDetail(s.Status, s.Detail))
		if strict && !vouchedFor && !c.isSuperseded(s, r) {
			r.fail(problem.WithHint("remove its table from %s, or verify without --strict", t.SignaturePath()))
		} else {
			r.warn(problem)
		}
	}
}

// isSuperseded reports whether s is what a routine rotation leaves behind: an intact
// signature by a retired key, beside one that counts by a key that took its place.
func (c *Catalog) isSuperseded(s Signature, r *Result) bool {
	k, _ := c.policy.Key(s.KeyID)
	if !s.Intact || s.Status != trust.Revoked || k.Reason != trust.Retired {
		return false
	}
	// The bound ends the search if keys claim to replace each other in a circle.
	for range c.policy.Keys() {
		successor, ok := c.policy.Successor(k.ID)
		if !ok {
			return false
		}
		countsForSuccessor := func(s Signature) bool { return s.KeyID == successor.ID && s.Status == trust.OK }
		if slices.ContainsFunc(r.Signatures, countsForSuccessor) {
			return true
		}
		k = successor
	}
	return false
}

// quorumError says what a target lacks, and who can supply it.
func quorumError(t Target, r *Result) *fault.Error {
	who := describeRoles(r.Missing)
	needs := trust.Describe(r.Missing)
	path := t.signArguments()
	if len(r.Signatures) == 0 {
		needs = strings.ReplaceAll(needs, " more", "")
		return fault.New(fault.Verification, "unsigned", "it is not signed; it needs %s", needs).
			WithHint("%s can run: keyturn sign %s", who, path)
	}
	if r.hasBadSignature() {
		return fault.New(fault.Verification, "quorum-unmet", "it has changed since it was signed, and needs %s", needs).
			WithHint("restore it; if the change is meant, %s can review it and run: keyturn sign --force %s", who, path)
	}
	return fault.New(fault.Verification, "quorum-unmet", "needs %s", needs).
		WithHint("%s can run: keyturn sign %s", who, path)
}

// describeRoles returns words such as "a catalog-maintainer and an editor".
func describeRoles(needs []trust.Need) string {
	var roles []string
	for _, need := range needs {
		article := "a "
		if need.Role == trust.Editor {
			article = "an "
		}
		roles = append(roles, article+string(need.Role))
	}
	return strings.Join(roles, " and ")
}
