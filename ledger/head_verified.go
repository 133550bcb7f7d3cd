package ledger

import (
	"cmp"
	"context"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// HeadOptions are the settings of [VerifyAndSignHead]. At least one of them is needed.
type HeadOptions struct {
	// Keys are the pins that the chain is verified with, as for [Verify].
	Keys []Key

	// Trust is as in [VerifyOptions]. It must not have the signer as revoked or expired
	// ("key-retired"), or only for other purposes ("wrong-purpose").
	Trust *trust.Store

	// History and Ledger are as in [VerifyOptions], in place of Keys and Trust. The signer
	// must not be revoked or expired there ("key-retired").
	History *trust.History
	Ledger  string
}

// VerifyAndSignHead verifies a whole chain, and signs a head over exactly the entries
// that it verified. It scans src twice. The result is that of the verification, and is
// returned after a failure too.
//
// The signer must be the chain's active key ("wrong-key"), unless the chain is empty.
// Entries may be appended meanwhile, but a chain that is rewritten fails ("chain-changed").
func VerifyAndSignHead(ctx context.Context, src Source, signer key.Signer, opts HeadOptions) (*Head, Result, error) {
	if err := checkMaySignHead(opts.Trust, signer.Public()); err != nil {
		return nil, Result{}, err
	}
	if err := checkMaySignFor(opts.History, opts.Ledger, signer.Public()); err != nil {
		return nil, Result{}, err
	}
	verifyOpts := VerifyOptions{Trust: opts.Trust, History: opts.History, Ledger: opts.Ledger}
	result, err := Verify(ctx, src, opts.Keys, verifyOpts)
	if err != nil {
		return nil, result, err
	}
	logID := signer.Public().ID()
	if result.Entries > 0 {
		active := result.Reigns[len(result.Reigns)-1]
		if !signer.Public().Equal(active.Key.Public) {
			return nil, result, fault.New(fault.Signing, "wrong-key", "key %s is not the chain's active key", logID).
				At(nameOf(src), 0).WithHint("the active one is %s", active.Describe())
		}
		logID = cmp.Or(active.Key.ID, logID)
	}
	head, err := SignHead(ctx, src, signer, logID, result.Entries, time.Now())
	if err != nil {
		return nil, result, err
	}
	if head.lastDigest != result.LastDigest {
		return nil, result, entryFault("chain-changed", "the chain was rewritten while it was being read").
			At(nameOf(src), 0)
	}
	return head, result, nil
}
