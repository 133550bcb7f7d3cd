package ledger

import (
	"cmp"
	"context"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// HeadOptions are the settings of [VerifyAndSignHead]. Keys, Trust or History is needed.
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

	// Index lets a head go on from the last one that the same key signed for this chain, under
	// the same trust. The entries before are then not read again, as with [VerifyOptions.StateFile],
	// and [Result.Earlier] counts them. The signer makes one more signature, over what it has
	// verified, so that nobody who can only write the index can have a false root signed.
	Index Index

	// Reread has every entry read, whatever the Index holds.
	Reread bool
}

// VerifyAndSignHead verifies a whole chain, and signs a head over exactly the entries
// that it verified. Without an index it scans src twice. The result is that of the
// verification, and is returned after a failure too.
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
	verifyOpts := VerifyOptions{Trust: opts.Trust, History: opts.History, Ledger: opts.Ledger, Reread: opts.Reread}
	if files, ok := opts.Index.filesFor(src); ok {
		return files.verifyAndSignHead(ctx, signer, opts.Keys, verifyOpts)
	}
	result, err := Verify(ctx, src, opts.Keys, verifyOpts)
	if err != nil {
		return nil, result, err
	}
	logID, err := headLogID(src, signer.Public(), result)
	if err != nil {
		return nil, result, err
	}
	head, err := SignHead(ctx, src, signer, logID, result.Entries, time.Now())
	if err != nil {
		return nil, result, err
	}
	if head.lastDigest != result.LastDigest {
		return nil, result, chainChangedError(src)
	}
	return head, result, nil
}

// headLogID returns the label under which a key signs the head of a verified chain. It fails
// unless that key is the chain's active one.
func headLogID(src Source, public *key.PublicKey, result Result) (string, error) {
	if result.Entries == 0 {
		return public.ID(), nil
	}
	active := result.Reigns[len(result.Reigns)-1]
	if !public.Equal(active.Key.Public) {
		return "", fault.New(fault.Signing, "wrong-key", "key %s is not the chain's active key", public.ID()).
			At(nameOf(src), 0).WithHint("the active one is %s", active.Describe())
	}
	return cmp.Or(active.Key.ID, public.ID()), nil
}
