package chaincmd

import (
	"context"
	"slices"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/postgres"
)

const logTimeLayout = "2006-01-02T15:04:05.000Z"

// A logResultEntry is an item of the JSON result's member "entries".
type logResultEntry struct {
	Ledger string         `json:"ledger"`
	Entry  jsontext.Value `json:",embed"`
}

func (a *Group) logCommand() *cobra.Command {
	var opts ledger.LogOptions
	cmd := &cobra.Command{
		Use:   "log LEDGER...",
		Short: "Read the entries of one or several ledgers, merged by time",
		Long: `Log prints entries and does not verify them. A PostgreSQL URL without a chain's name stands for all
the chains in its database. With --tail, a ledger is read from its end, and no further back than is needed.`,
		Example: "  keyturn chain log audit.jsonl --type \"deploy.*\" --tail 20\n" +
			"  keyturn chain log node-a.jsonl node-b.jsonl --correlation-id order-7",
		Args: cobra.MinimumNArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, _ *struct{}) error {
			return a.runLog(ctx, args, opts)
		}),
	}
	flags := cmd.Flags()
	flags.StringVar(&opts.Filter.Type, "type", "", "only this `TYPE`; * matches any text")
	flags.StringVar(&opts.Filter.Actor, "actor", "", "only this `ACTOR`")
	flags.StringVarP(&opts.Filter.Signer.ID, "key", "k", "",
		"only entries by this `KEY`: one of yours, or a signer_key_id")
	flags.StringVar(&opts.Filter.CorrelationID, "correlation-id", "", "only this correlation `ID`")
	flags.IntVarP(&opts.Tail, "tail", "n", 0, "only the last `N` that match")
	return cmd
}

func (a *Group) runLog(ctx context.Context, addresses []string, opts ledger.LogOptions) error {
	list := a.StreamList("entries")
	if err := opts.Check(); err != nil {
		return core.Usage(`--type takes a type or a pattern such as "deploy.*", and --tail a count`)
	}
	if signer := &opts.Filter.Signer; signer.ID != "" {
		local, _ := a.LocalKey(nil, signer.ID) // if it is not the user's, it is a label
		signer.Public = local.Public
	}
	var chains []Chain
	defer func() {
		for _, c := range chains {
			_ = c.Close() // nothing was written
		}
	}()
	for _, address := range addresses {
		opened, err := openAll(ctx, address)
		chains = append(chains, opened...)
		if err != nil {
			return err
		}
	}

	sources := make([]ledger.Source, len(chains))
	for i, c := range chains {
		sources[i] = c.Store
	}
	opts.Warn = func(w *fault.Error) { a.Warn(w) }
	return ledger.ReadLog(ctx, sources, opts, func(i int, e *ledger.Entry) error {
		if a.JSON {
			return addLogEntry(list, chains[i].name, e)
		}
		prefix := ""
		if len(chains) > 1 {
			prefix = chains[i].name + " "
		}
		a.Say("%s  %s#%d  %s  %s  %s",
			e.Time().Format(logTimeLayout), prefix, e.Sequence, e.EventType, e.Actor, oneLine(e.Payload))
		return nil
	})
}

// openAll opens the ledger at an address, or all those of a database whose URL names
// none. The caller closes them, after an error too.
func openAll(ctx context.Context, address string) ([]Chain, error) {
	c, err := OpenChain(ctx, address)
	if hasCode(err, "no-chain-name") {
		return openDatabase(ctx, address)
	}
	if err != nil {
		return nil, err
	}
	return []Chain{c}, nil
}

func openDatabase(ctx context.Context, url string) ([]Chain, error) {
	names, err := postgres.Chains(ctx, url)
	if err != nil {
		return nil, err
	}
	var chains []Chain
	for _, name := range names {
		c, err := OpenChain(ctx, postgres.WithChain(url, name))
		if err != nil {
			return chains, err
		}
		c.name = name
		chains = append(chains, c)
	}
	return chains, nil
}

func addLogEntry(list *core.JSONList, ledgerName string, e *ledger.Entry) error {
	entry, err := standardJSON(e.AppendJSON(nil))
	if err != nil {
		return err
	}
	return list.Add(logResultEntry{Ledger: ledgerName, Entry: entry})
}

// oneLine drops the layout of a payload that an export has spread over lines.
func oneLine(payload []byte) []byte {
	compact := jsontext.Value(slices.Clone(payload))
	if err := compact.Compact(); err != nil {
		return payload
	}
	return compact
}
