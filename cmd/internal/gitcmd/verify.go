package gitcmd

import (
	"context"
	"slices"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/internal/sys/git"
	"github.com/keyturn/keyturn/trust"
)

func (a *Group) gitVerify(ctx context.Context, c *catalog.Catalog, signaturePath string, object []byte) error {
	armoured, err := core.ReadInput(signaturePath, maxGitObject)
	if err != nil {
		return err
	}
	result := c.VerifyGitObject(armoured, object)
	if len(result.Signatures) == 0 {
		return result.Err()
	}
	signature := result.Signatures[0].Outcome
	a.Say("[GNUPG:] NEWSIG")
	if result.Withdrawn() {
		a.Say("[GNUPG:] BADSIG %s withdrawn", signature.KeyID)
		return result.Err()
	}
	if err := result.Err(); err != nil {
		a.Say("[GNUPG:] %s %s %s", refusalKeyword(signature.Status), signature.KeyID, signature.Status)
		return err
	}
	policy := c.Policy()
	a.Say("[GNUPG:] GOODSIG %s %s of %s", signature.Label(), signature.Role, policy.Name())
	a.Say("[GNUPG:] TRUST_FULLY 0 shell")
	a.Tell(core.Plain, "keyturn: good signature by %s, %s of %s", signature.Label(), signature.Role, policy.Name())
	if result.Sealed > 0 {
		a.Tell(core.Plain, "keyturn: it is sealed in record %d of the key history", result.Sealed)
	}
	a.tellGitLimits(ctx, policy, signature)
	return nil
}

// refusalKeyword is how GnuPG's status lines, which git reads, say why a signature fails.
func refusalKeyword(status trust.Status) string {
	switch status {
	case trust.Revoked:
		return "REVKEYSIG"
	case trust.Expired:
		return "EXPKEYSIG"
	case trust.UnknownKey:
		return "ERRSIG"
	}
	return "BADSIG"
}

// tellGitLimits says in what a good signature on a git object is less than a file that verifies.
func (a *Group) tellGitLimits(ctx context.Context, policy *trust.Policy, o trust.Outcome) {
	rule := policy.Rules().ForFile()
	if !slices.Equal(rule.Needs(), []trust.Need{{Role: o.Role, Count: 1}}) {
		a.Tell(core.Plain, "keyturn: that is one key's word and no quorum; a file would need %s", rule)
	}
	if pin, _ := git.At(".").Config(ctx, "keyturn.pin"); pin == "" { // gitCatalog has read it before
		a.Tell(core.Plain, "keyturn: the keys are this checkout's own; "+
			"to check that they are the publisher's, run: git config keyturn.pin PIN")
	}
}
