package catalog

import (
	"context"
	"crypto/sha256"

	"github.com/keyturn/keyturn/catalog/internal/gitsig"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/filehash"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// GitObject is the kind of a result that is about a git commit or tag. No [Target] has it.
const GitObject Kind = "git"

// SignGitObject returns the armoured signature of a commit or a tag, given as git hands
// it to a signing program. The key must be one that may sign now.
func (c *Catalog) SignGitObject(ctx context.Context, signer key.Signer, object []byte) ([]byte, error) {
	k, err := c.Signer(signer.Public())
	if err != nil {
		return nil, err
	}
	if err := c.checkCustody(signer, k); err != nil {
		return nil, err
	}
	return gitsig.Sign(ctx, signer, object)
}

// VerifyGitObject checks the armoured signature of a commit or a tag. That is valid if its
// one key counts, in any role, or if a seal vouches for it. The result has no signature if
// none could be checked.
func (c *Catalog) VerifyGitObject(armoured, object []byte) Result {
	if err := c.Check(); err != nil {
		r := Result{Kind: GitObject}
		return r.fail(err)
	}
	return c.InspectGitObject(armoured, object)
}

// InspectGitObject is to [Catalog.VerifyGitObject] what [Catalog.Inspect] is to [Catalog.Verify].
func (c *Catalog) InspectGitObject(armoured, object []byte) Result {
	r := Result{Kind: GitObject, SHA256: filehash.Sum(sha256.Sum256(object)).String()}
	outcome, err := gitsig.Verify(c.policy, armoured, object, c.now())
	if err != nil {
		return r.fail(err)
	}
	r.Signatures = []Signature{{Outcome: outcome, Detail: c.explain(outcome, "it has no value")}}
	r.Rule, _ = trust.NewRule(trust.Need{Role: outcome.Role, Count: 1}) // an unknown key has no role, and gets no rule
	r.Missing = r.MissingWithout("")
	sealed, err := c.applyHistory(&r)
	if err != nil {
		return r.fail(err)
	}
	if outcome.Status != trust.OK && !sealed {
		return r.fail(fault.New(fault.Verification, string(outcome.Status),
			"the signature of %s does not count in %s: %s", outcome.KeyID, c.policy.Name(), outcome.Status))
	}
	r.Valid = true
	return r
}
