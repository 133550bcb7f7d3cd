package chaincmd

import (
	"context"
	"path"
	"slices"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/ledger/postgres"
)

const logTimeLayout = "2006-01-02T15:04:05.000Z"

type logResult struct {
	Entries []logResultEntry `json:"entries"`
}

type logResultEntry struct {
	Ledger string         `json:"ledger"`
	Entry  jsontext.Value `json:",embed"`
}

func (a *Group) logCommand() *cobra.Command {
	filter := logFilter{labelIsKey: map[string]bool{}}
	var tail int
	cmd := &cobra.Command{
		Use:   "log LEDGER...",
		Short: "Read the entries of one or several ledgers, merged by time",
		Long: `Log prints entries and does not verify them. A PostgreSQL URL without a chain's name stands for all
the chains in its database.`,
		Example: "  keyturn chain log audit.jsonl --type 'deploy.*' --tail 20\n" +
			"  keyturn chain log node-a.jsonl node-b.jsonl --correlation-id order-7",
		Args: cobra.MinimumNArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *logResult) error {
			return a.runLog(ctx, args, &filter, tail, out)
		}),
	}
	flags := cmd.Flags()
	flags.StringVar(&filter.eventType, "type", "", "only this `TYPE`; * matches any text")
	flags.StringVar(&filter.actor, "actor", "", "only this `ACTOR`")
	flags.StringVarP(&filter.key, "key", "k", "", "only entries by this `KEY`: one of yours, or a signer_key_id")
	flags.StringVar(&filter.correlation, "correlation-id", "", "only this correlation `ID`")
	flags.IntVarP(&tail, "tail", "n", 0, "only the last `N` that match")
	return cmd
}

func (a *Group) runLog(ctx context.Context, addresses []string, filter *logFilter, tail int, out *logResult) error {
	if _, err := path.Match(filter.eventType, ""); err != nil || tail < 0 {
		return app.Usage("--type takes a type or a pattern such as 'deploy.*', and --tail a count")
	}
	if filter.key != "" {
		local, _ := a.LocalKey(nil, filter.key) // if it is not the user's, it is a label
		filter.public = local.Public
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

	merger := logMerger{filter: filter, warn: func(w *fault.Error) { a.Warn(w) }}
	matches := merger.merge(ctx, chains)
	if tail > 0 {
		matches = lastEntries(matches, tail)
	}
	for e := range matches {
		if err := a.showLogEntry(e, len(chains) > 1, out); err != nil {
			return err
		}
	}
	return merger.err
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

func (a *Group) showLogEntry(e logEntry, withLedger bool, out *logResult) error {
	prefix := ""
	if withLedger {
		prefix = e.ledger + " "
	}
	a.Say("%s  %s#%d  %s  %s  %s",
		e.Time().Format(logTimeLayout), prefix, e.Sequence, e.EventType, e.Actor, oneLine(e.Payload))
	if !a.JSON {
		return nil
	}
	entry, err := standardJSON(e.AppendJSON(nil))
	if err != nil {
		return err
	}
	out.Entries = append(out.Entries, logResultEntry{Ledger: e.ledger, Entry: entry})
	return nil
}

// oneLine drops the layout of a payload that an export has spread over lines.
func oneLine(payload []byte) []byte {
	compact := jsontext.Value(slices.Clone(payload))
	if err := compact.Compact(); err != nil {
		return payload
	}
	return compact
}
