package chaincmd

import (
	"context"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/aevum"
)

type exportResult struct {
	Entries int64  `json:"entries"`
	Pack    string `json:"pack,omitzero"`
}

func (a *Group) exportCommand() *cobra.Command {
	var pins PinFlags
	var pack string
	cmd := &cobra.Command{
		Use:   "export LEDGER",
		Short: "Print a ledger as Aevum's JSON array, or write an evidence pack",
		Long: `Export prints the entries as they are stored, without verifying them. With --pack it verifies them,
under your own keys unless --trust is given, and writes a folder with the chain, its keys and instructions.`,
		Example: "  keyturn chain export audit.jsonl > chain.json\n  keyturn chain export audit.jsonl --pack evidence",
		Args:    cobra.ExactArgs(1),
		RunE: onChain(a, func(ctx context.Context, c Chain, out *exportResult) error {
			if pack != "" {
				return a.writePack(ctx, c, pack, pins, out)
			}
			if pins.given() {
				return core.Usage("keys are needed only with --pack; to verify, run: keyturn chain verify")
			}
			if a.JSON {
				return a.exportAsJSON(ctx, c, out)
			}
			return a.printExport(ctx, c, out)
		}),
	}
	pins.add(cmd)
	cmd.Flags().StringVar(&pack, "pack", "", "write an evidence pack into the new folder `DIR`")
	return cmd
}

// printExport streams the array to standard output.
func (a *Group) printExport(ctx context.Context, c Chain, out *exportResult) error {
	exported, err := aevum.Export(ctx, a.Stdout, c)
	out.Entries = exported.Entries
	if exported.Torn != nil {
		a.Warn(exported.Torn)
	}
	return err
}

// exportAsJSON streams the array as the JSON result's member "chain".
func (a *Group) exportAsJSON(ctx context.Context, c Chain, out *exportResult) error {
	list := a.StreamList("chain")
	torn, err := ledger.ReadEntries(ctx, c, func(_ *ledger.Entry, record ledger.Record) error {
		entry, err := standardJSON(record.JSON)
		if err != nil {
			return err
		}
		out.Entries++
		return list.Add(entry)
	})
	if torn != nil {
		a.Warn(torn)
	}
	if err != nil {
		list.Abandon()
	}
	return err
}

// standardJSON checks that stored entries can go into a JSON result. Aevum can write
// NaN and lone surrogates, which JSON cannot hold.
func standardJSON(data []byte) (jsontext.Value, error) {
	if !jsontext.Value(data).IsValid() {
		return nil, fault.New(fault.Malformed, "not-standard-json", "an entry's payload is not standard JSON").
			WithHint("leave out --json")
	}
	return data, nil
}

func (a *Group) writePack(ctx context.Context, c Chain, dir string, f PinFlags, out *exportResult) error {
	out.Pack = dir
	pins, err := a.ownerPins(ctx, c, f)
	if err != nil {
		return err
	}
	opts := aevum.PackOptions{Keys: pins.keys, Trust: pins.Store, CreatedAt: core.Now()}
	result, err := aevum.WritePack(ctx, dir, c, opts)
	a.showWarnings(result)
	if err != nil {
		return a.showFailure(result, err)
	}
	out.Entries = result.Entries
	a.Say("Verified %s and wrote the evidence pack %s.", entries(result.Entries), dir)
	return nil
}
