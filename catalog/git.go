package catalog

import (
	"context"

	"github.com/keyturn/keyturn/catalog/internal/gitsig"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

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

// A GitResult says whose signature a commit or a tag has.
type GitResult struct {
	// Signature has no KeyID if the signature could not be read.
	Signature trust.Outcome
}

// VerifyGitObject checks the armoured signature of a commit or a tag. It returns an
// error unless the signature counts. That is one key's word, and no quorum.
func (c *Catalog) VerifyGitObject(armoured, object []byte) (GitResult, error) {
	if err := c.Check(); err != nil {
		return GitResult{}, err
	}
	outcome, err := gitsig.Verify(c.policy, armoured, object, c.now())
	if err != nil {
		return GitResult{}, err
	}
	result := GitResult{Signature: outcome}
	if outcome.Status != trust.OK {
		return result, fault.New(fault.Verification, string(outcome.Status),
			"the signature of %s does not count in %s: %s", outcome.KeyID, c.policy.Name(), outcome.Status)
	}
	return result, nil
}
