package chaincmd

import (
	"context"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/ledger"
)

type headResult struct {
	Head jsontext.Value `json:"head,omitzero"`
}

func (a *Group) headCommand() *cobra.Command {
	var pins PinFlags
	var keyRef string
	cmd := &cobra.Command{
		Use:   "head LEDGER --key KEY",
		Short: "Print a signed tree head, which exposes a later cut or rewrite",
		Long: `Head verifies the chain, under your own keys unless --trust or --pin is given, and has its active key
sign the Merkle root of all its entries. Keep the head where the ledger's writers cannot change it.`,
		Example: "  keyturn chain head audit.jsonl --key audit > head.json\n" +
			"  keyturn chain verify audit.jsonl --trust trust.jwks --head head.json",
		Args: cobra.ExactArgs(1),
		RunE: onChain(a, func(ctx context.Context, c Chain, out *headResult) error {
			head, err := a.signHead(ctx, c, keyRef, pins)
			if err != nil {
				return err
			}
			out.Head, err = head.Bytes()
			if err != nil {
				return err
			}
			return a.Data(out.Head)
		}),
	}
	app.AddKeyFlag(cmd, &keyRef)
	pins.addWithHistory(cmd)
	return cmd
}

func (a *Group) signHead(ctx context.Context, c Chain, keyRef string, f PinFlags) (*ledger.Head, error) {
	if err := c.refusePipe("the ledger is read once to verify it, and again to sign its head"); err != nil {
		return nil, err
	}
	signer, err := a.Signer(ctx, keyRef)
	if err != nil {
		return nil, err
	}
	pins, err := a.ownerPins(ctx, c, f)
	if err != nil {
		return nil, err
	}
	opts := ledger.HeadOptions{Keys: pins.keys, Trust: pins.Store, History: pins.history, Ledger: pins.ledger}
	head, result, err := ledger.VerifyAndSignHead(ctx, c, signer, opts)
	a.showWarnings(result)
	if !result.OK {
		return nil, a.showFailure(result, err)
	}
	a.warnIfEmpty(c, result)
	return head, err
}

func readHead(path string) (*ledger.Head, error) {
	return app.ParseFile(path, ledger.MaxHeadSize, ledger.ParseHead)
}
