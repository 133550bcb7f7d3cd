package chaincmd

import (
	"context"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/ledger"
)

type headResult struct {
	Head    jsontext.Value `json:"head,omitzero"`
	Checked int64          `json:"checked"` // the entries that were verified in this run
	Earlier int64          `json:"earlier"` // those that were not read again
}

type headFlags struct {
	pins   PinFlags
	keyRef string
	index  indexFlag
	full   bool
}

func (a *Group) headCommand() *cobra.Command {
	var f headFlags
	cmd := &cobra.Command{
		Use:   "head LEDGER --key KEY",
		Short: "Print a signed tree head, which exposes a later cut or rewrite",
		Long: `Head verifies the chain, under your own keys unless --trust or --pin is given, and has its active key
sign the Merkle root of all its entries. Keep the head where the ledger's writers cannot change it.

On a ledger of 1,024 entries or more, it goes on from the last head that the same key signed here, and
does not read the earlier entries again. Give --full to read them all.`,
		Example: "  keyturn chain head audit.jsonl --key audit > head.json\n" +
			"  keyturn chain verify audit.jsonl --trust trust.jwks --head head.json",
		Args: cobra.ExactArgs(1),
		RunE: onChain(a, func(ctx context.Context, c Chain, out *headResult) error {
			head, err := a.signHead(ctx, c, f, out)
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
	app.AddKeyFlag(cmd, &f.keyRef)
	f.pins.addWithHistory(cmd)
	f.index.add(cmd)
	cmd.Flags().BoolVar(&f.full, "full", false, "read every entry, also those that the last head covers")
	return cmd
}

func (a *Group) signHead(ctx context.Context, c Chain, f headFlags, out *headResult) (*ledger.Head, error) {
	if err := c.refusePipe("the ledger is read once to verify it, and again to sign its head"); err != nil {
		return nil, err
	}
	signer, err := a.Signer(ctx, f.keyRef)
	if err != nil {
		return nil, err
	}
	pins, err := a.ownerPins(ctx, c, f.pins)
	if err != nil {
		return nil, err
	}
	opts := ledger.HeadOptions{
		Keys:    pins.keys,
		Trust:   pins.Store,
		History: pins.history,
		Ledger:  pins.ledger,
		Index:   f.index.index(),
		Reread:  f.full,
	}
	head, result, err := ledger.VerifyAndSignHead(ctx, c.Store, signer, opts)
	a.showWarnings(result)
	if !result.OK {
		return nil, a.showFailure(result, err)
	}
	a.warnIfEmpty(c, result)
	if err != nil {
		return nil, err
	}
	out.Checked = result.Entries - result.Earlier
	out.Earlier = result.Earlier
	if result.Earlier > 0 {
		a.Note("Checked %s. The %d that this key's last head covers were not read again; --full reads them all.",
			newEntries(out.Checked), result.Earlier)
	}
	return head, nil
}

func readHead(path string) (*ledger.Head, error) {
	return core.ParseFile(path, ledger.MaxHeadSize, ledger.ParseHead)
}
