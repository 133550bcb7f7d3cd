package chaincmd

import (
	"context"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/ledger"
)

// proofFlags name the head that a proof leads to and, for consistency, an older one.
type proofFlags struct {
	head    string
	oldHead string
}

func (f *proofFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.head, "head", "", "the signed tree head, a `FILE`")
	cmd.Flags().StringVar(&f.oldHead, "old-head", "", "an earlier head, a `FILE`, for a proof of consistency")
}

// read returns the heads, unverified. Without --old-head, old is nil.
func (f *proofFlags) read() (old, head *ledger.Head, err error) {
	if f.head == "" {
		return nil, nil, core.Usage("name the signed tree head with --head FILE").
			WithHint("make one with: keyturn chain head")
	}
	head, err = readHead(f.head)
	if err != nil {
		return nil, nil, err
	}
	if f.oldHead == "" {
		return nil, head, nil
	}
	old, err = readHead(f.oldHead)
	if err != nil {
		return nil, nil, err
	}
	return old, head, nil
}

type proveResult struct {
	Proof jsontext.Value `json:"proof,omitzero"`
}

func (a *Group) proveCommand() *cobra.Command {
	var f proofFlags
	var index indexFlag
	var sequence int64
	cmd := &cobra.Command{
		Use:   "prove LEDGER --head FILE (--sequence N | --old-head FILE)",
		Short: "Print a proof that a head includes an entry, or extends an older head",
		Long: `Whoever has the proof and the heads can check it without the ledger: see "keyturn chain check".
Prove does not verify the ledger. Through an index, it reads only the entries that the proof needs.`,
		Example: "  keyturn chain prove audit.jsonl --head head.json --sequence 42 > proof.json\n" +
			"  keyturn chain prove audit.jsonl --head head.json --old-head monday.json > proof.json",
		Args: cobra.ExactArgs(1),
		RunE: onChain(a, func(ctx context.Context, c Chain, out *proveResult) error {
			proof, err := prove(ctx, c, index.index(), f, sequence)
			if err != nil {
				return err
			}
			out.Proof, err = proof.Bytes()
			if err != nil {
				return err
			}
			return a.Data(out.Proof)
		}),
	}
	f.add(cmd)
	index.add(cmd)
	cmd.Flags().Int64Var(&sequence, "sequence", 0, "prove that the head includes the entry with sequence `N`")
	return cmd
}

func prove(ctx context.Context, c Chain, index ledger.Index, f proofFlags, sequence int64) (*ledger.Proof, error) {
	wantsInclusion := sequence != 0
	wantsConsistency := f.oldHead != ""
	if wantsInclusion == wantsConsistency {
		return nil, core.Usage("give either --sequence N or --old-head FILE")
	}
	old, head, err := f.read()
	if err != nil {
		return nil, err
	}
	if wantsConsistency {
		return index.ProveConsistency(ctx, c.Store, old, head)
	}
	return index.ProveInclusion(ctx, c.Store, head, sequence)
}

type checkResult struct {
	TreeSize int64          `json:"tree_size"`
	Sequence int64          `json:"sequence,omitzero"`
	Entry    jsontext.Value `json:"entry,omitzero"`
	Sealed   bool           `json:"sealed,omitzero"` // the key history seals the head
}

func (a *Group) checkCommand() *cobra.Command {
	var f proofFlags
	var pins PinFlags
	cmd := &cobra.Command{
		Use:   "check PROOF --head FILE [--old-head FILE] (--trust FILE | --pin PIN --ledger NAME)",
		Short: "Check a proof and the signatures of its heads, without the ledger",
		Long: `Without the ledger no rotation can be followed, so each head's own key must be among those trusted.
With --pin, a head that the key history seals needs no registered key, and one that contradicts a seal fails.`,
		Example: "  keyturn chain check proof.json --head head.json --trust trust.jwks",
		Args:    cobra.ExactArgs(1),
		RunE: app.Handle(a.App, func(_ context.Context, args []string, out *checkResult) error {
			return a.runCheck(args[0], f, pins, out)
		}),
	}
	f.add(cmd)
	pins.addWithHistory(cmd)
	return cmd
}

func (a *Group) runCheck(path string, f proofFlags, pins PinFlags, out *checkResult) error {
	old, head, err := a.verifiedHeads(f, pins, out)
	if err != nil {
		return err
	}
	proof, err := core.ParseFile(path, ledger.MaxProofSize, ledger.ParseProof)
	if err != nil {
		return err
	}
	if old != nil {
		if err := proof.CheckConsistency(old, head); err != nil {
			return fault.From(err, fault.Verification, "bad-proof").At(path, 0)
		}
		out.TreeSize = head.TreeSize
		a.Result(core.OKLabel, "the head of %s begins with the head of %s", entries(head.TreeSize), entries(old.TreeSize))
		a.showIfSealed(out)
		return nil
	}
	entry, err := proof.CheckInclusion(head)
	if err != nil {
		return fault.From(err, fault.Verification, "bad-proof").At(path, 0)
	}
	out.TreeSize = head.TreeSize
	out.Sequence = entry.Sequence
	out.Entry, _ = standardJSON(entry.AppendJSON(nil)) // an entry that JSON cannot hold is left out
	a.Result(core.OKLabel, "the head of %s includes sequence %d: %s by %s, %s",
		entries(head.TreeSize), entry.Sequence, entry.EventType, entry.Actor, oneLine(entry.Payload))
	a.showIfSealed(out)
	return nil
}

func (a *Group) showIfSealed(result *checkResult) {
	if result.Sealed {
		a.Say("%sthe key history seals that head", core.Indent)
	}
}

// verifiedHeads reads heads that must be signed by pinned keys.
func (a *Group) verifiedHeads(f proofFlags, pinFlags PinFlags, out *checkResult) (old, head *ledger.Head, err error) {
	pins, err := a.readPinsNear(pinFlags, f.head)
	if err != nil {
		return nil, nil, err
	}
	old, head, err = f.read()
	if err != nil {
		return nil, nil, err
	}
	out.Sealed, err = a.verifyHead(pins, head, f.head, ledger.SignerOptions{})
	if err != nil {
		return nil, nil, err
	}
	if old == nil {
		return nil, head, nil
	}
	if _, err := a.verifyHead(pins, old, f.oldHead, ledger.SignerOptions{Older: true}); err != nil {
		return nil, nil, err
	}
	return old, head, nil
}
