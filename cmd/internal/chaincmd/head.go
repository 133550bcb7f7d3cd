package chaincmd

import (
	"context"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/ledger"
)

func (a *Group) chainHeadCommand() *cobra.Command {
	type result struct {
		Head jsontext.Value `json:"head,omitzero"`
	}
	var pins PinFlags
	var ref string
	cmd := &cobra.Command{
		Use:   "head LEDGER --key KEY",
		Short: "Print a signed tree head, which exposes a later cut or rewrite",
		Long: `Head verifies the chain, under your own keys unless --trust is given, and has its active key sign the
Merkle root of all its entries. Keep the head where the ledger's writers cannot change it.`,
		Example: "  keyturn chain head audit.jsonl --key audit > head.json\n  keyturn chain verify audit.jsonl --trust trust.jwks --head head.json",
		Args:    cobra.ExactArgs(1),
		RunE: onChain(a, func(ctx context.Context, c chain, out *result) error {
			head, err := a.signHead(ctx, c, ref, pins)
			if err == nil {
				out.Head, err = head.Bytes()
			}
			if err != nil {
				return err
			}
			return a.Data(out.Head)
		}),
	}
	app.AddKeyFlag(cmd, &ref)
	pins.add(cmd)
	return cmd
}

func (a *Group) signHead(ctx context.Context, c chain, ref string, f PinFlags) (*ledger.Head, error) {
	if err := c.refusePipe("the ledger is read once to verify it, and again to sign its head"); err != nil {
		return nil, err
	}
	signer, err := a.Signer(ctx, ref)
	if err != nil {
		return nil, err
	}
	pins, err := a.ownerPins(ctx, c, f)
	if err != nil {
		return nil, err
	}
	if err := ledger.CheckSigner(pins.Store, signer.Public()); err != nil {
		return nil, err
	}
	r, err := ledger.Verify(ctx, c, pins.keys, ledger.VerifyOptions{Trust: pins.Store})
	a.showChainWarnings(r)
	if err != nil {
		return nil, a.chainFailure(r, err)
	}
	a.warnIfEmpty(c, r)
	logID := signer.Public().ID()
	if r.Entries > 0 {
		active := r.Reigns[len(r.Reigns)-1].Key
		if !signer.Public().Equal(active.Public) {
			return nil, fault.New(fault.Signing, "wrong-key", "key %s is not the chain's active key", logID).At(c.name, 0).
				WithHint("the active one is %s", describeReign(r.Reigns[len(r.Reigns)-1]))
		}
		if active.ID != "" {
			logID = active.ID
		}
	}
	head, err := ledger.SignHead(ctx, c, signer, logID, r.Entries, time.Now())
	if err == nil && head.LastDigest() != r.LastDigest {
		return nil, fault.New(fault.Verification, "chain-changed", "the chain was rewritten while it was being read").At(c.name, 0)
	}
	return head, err
}

// proofFlags name the head that a proof leads to and, for consistency, an older one.
type proofFlags struct{ head, oldHead string }

func (f *proofFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.head, "head", "", "the signed tree head, a `FILE`")
	cmd.Flags().StringVar(&f.oldHead, "old-head", "", "an earlier head, a `FILE`, for a proof of consistency")
}

func (f *proofFlags) read() (old, head *ledger.Head, err error) {
	if f.head == "" {
		return nil, nil, app.Usage("name the signed tree head with --head FILE").WithHint("make one with: keyturn chain head")
	}
	if head, err = app.ParseFile(f.head, ledger.MaxHeadSize, ledger.ParseHead); err == nil && f.oldHead != "" {
		old, err = app.ParseFile(f.oldHead, ledger.MaxHeadSize, ledger.ParseHead)
	}
	return old, head, err
}

// checkProof returns the proven entry, or nil for a proof of consistency.
func checkProof(p *ledger.Proof, old, head *ledger.Head) (*ledger.Entry, error) {
	if old != nil {
		return nil, p.CheckConsistency(old, head)
	}
	return p.CheckInclusion(head)
}

func (a *Group) chainProveCommand() *cobra.Command {
	type result struct {
		Proof jsontext.Value `json:"proof,omitzero"`
	}
	var f proofFlags
	var sequence int64
	cmd := &cobra.Command{
		Use:   "prove LEDGER --head FILE (--sequence N | --old-head FILE)",
		Short: "Print a proof that a head includes an entry, or extends an older head",
		Long:  `Whoever has the proof and the heads can check it without the ledger: see "keyturn chain check".`,
		Example: "  keyturn chain prove audit.jsonl --head head.json --sequence 42 > proof.json\n" +
			"  keyturn chain prove audit.jsonl --head head.json --old-head monday.json > proof.json",
		Args: cobra.ExactArgs(1),
		RunE: onChain(a, func(ctx context.Context, c chain, out *result) error {
			if (sequence != 0) == (f.oldHead != "") {
				return app.Usage("give either --sequence N or --old-head FILE")
			}
			old, head, err := f.read()
			var proof *ledger.Proof
			if err == nil && old != nil {
				proof, err = ledger.ProveConsistency(ctx, c, old.TreeSize, head.TreeSize)
			} else if err == nil {
				proof, err = ledger.ProveInclusion(ctx, c, sequence, head.TreeSize)
			}
			if err != nil {
				return err
			}
			if _, err := checkProof(proof, old, head); err != nil {
				return fault.From(err, fault.Verification, "bad-proof").At(c.name, 0).WithHint("the ledger is not the one that the head was signed over")
			}
			if out.Proof, err = proof.Bytes(); err != nil {
				return err
			}
			return a.Data(out.Proof)
		}),
	}
	f.add(cmd)
	cmd.Flags().Int64Var(&sequence, "sequence", 0, "prove that the head includes the entry with sequence `N`")
	return cmd
}

func (a *Group) chainCheckCommand() *cobra.Command {
	type result struct {
		TreeSize int64          `json:"tree_size"`
		Sequence int64          `json:"sequence,omitzero"`
		Entry    jsontext.Value `json:"entry,omitzero"`
	}
	var f proofFlags
	var pins PinFlags
	cmd := &cobra.Command{
		Use:     "check PROOF --head FILE [--old-head FILE] --trust FILE",
		Short:   "Check a proof and the signatures of its heads, without the ledger",
		Long:    "Without the ledger no rotation can be followed, so each head's own key must be among those trusted.",
		Example: "  keyturn chain check proof.json --head head.json --trust trust.jwks",
		Args:    cobra.ExactArgs(1),
		RunE: app.Handle(a.App, func(_ context.Context, args []string, out *result) error {
			old, head, err := a.verifiedHeads(f, pins)
			if err != nil {
				return err
			}
			proof, err := app.ParseFile(args[0], ledger.MaxProofSize, ledger.ParseProof)
			if err != nil {
				return err
			}
			e, err := checkProof(proof, old, head)
			if err != nil {
				return fault.From(err, fault.Verification, "bad-proof").At(args[0], 0)
			}
			if out.TreeSize = head.TreeSize; e == nil {
				a.Result(app.OKLabel, "the head of %s begins with the head of %s", entries(head.TreeSize), entries(old.TreeSize))
				return nil
			}
			out.Sequence = e.Sequence
			out.Entry, _ = standardJSON(e.AppendJSON(nil)) // otherwise it is in the proof alone
			a.Result(app.OKLabel, "the head of %s includes sequence %d: %s by %s, %s", entries(head.TreeSize), e.Sequence, e.EventType, e.Actor, oneLine(e.Payload))
			return nil
		}),
	}
	f.add(cmd)
	pins.add(cmd)
	return cmd
}

// verifiedHeads reads heads that must be signed by pinned keys.
func (a *Group) verifiedHeads(f proofFlags, flags PinFlags) (old, head *ledger.Head, err error) {
	pins, err := a.ReadPins(flags)
	if err != nil {
		return nil, nil, err
	}
	old, head, err = f.read()
	if err != nil {
		return nil, nil, err
	}
	if err := pins.verifyHead(head, f.head); err != nil {
		return nil, nil, err
	}
	if old == nil {
		return nil, head, nil
	}
	// An old head by a stolen key adds nothing to what the newer head vouches for.
	if err := pins.verifyHead(old, f.oldHead); err != nil && err.Code == "key-compromised" {
		a.Alert(err.WithHint("rely on it only if you have had it since before the theft"))
	} else if err != nil {
		return nil, nil, err
	}
	return old, head, nil
}

func (p ledgerPins) verifyHead(head *ledger.Head, path string) *fault.Error {
	var err error
	if p.Store != nil {
		_, err = head.VerifyTrusted(p.Store)
	} else {
		_, err = head.Verify(p.keys)
	}
	if err != nil {
		return fault.From(err, fault.Verification, "bad-head").At(path, 0)
	}
	return nil
}
