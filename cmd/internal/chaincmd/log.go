package chaincmd

import (
	"context"
	"encoding/hex"
	"errors"
	"iter"
	"path"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/postgres"
)

type logFilter struct {
	eventType, actor, key, correlation string

	labels map[string]bool // whether each signer_key_id met so far is the key's
	public *key.PublicKey  // nil unless the key is one of the user's
}

func (f *logFilter) keep(e *ledger.Entry) bool {
	// path.Match's * stops at a slash, which means nothing in a type.
	unslashed := func(s string) string { return strings.ReplaceAll(s, "/", "\x00") }
	typed, _ := path.Match(unslashed(f.eventType), unslashed(e.EventType)) // the pattern has been checked
	return (f.eventType == "" || typed || f.eventType == e.EventType) && (f.actor == "" || f.actor == e.Actor) &&
		(f.correlation == "" || e.CorrelationID != nil && *e.CorrelationID == f.correlation) && (f.key == "" || f.byKey(e))
}

// byKey recognises a key under any label, at one signature check for each.
func (f *logFilter) byKey(e *ledger.Entry) bool {
	if e.SignerKeyID == f.key || f.public == nil {
		return e.SignerKeyID == f.key
	}
	if _, met := f.labels[e.SignerKeyID]; !met {
		ed, _ := f.public.Halves()
		f.labels[e.SignerKeyID] = e.SignerKeyID == f.public.ID() || e.SignerKeyID == hex.EncodeToString(ed.Bytes()) || e.SignedBy(f.public)
	}
	return f.labels[e.SignerKeyID]
}

type logged struct {
	Ledger string         `json:"ledger"`
	Entry  jsontext.Value `json:",embed"`
}

type logResult struct {
	Entries []logged `json:"entries"`
}

func (a *Group) chainLogCommand() *cobra.Command {
	f := logFilter{labels: map[string]bool{}}
	var tail int
	cmd := &cobra.Command{
		Use:   "log LEDGER...",
		Short: "Read the entries of one or several ledgers, merged by time",
		Long: `Log prints entries and does not verify them. A PostgreSQL URL without a chain's name stands for all
the chains in its database.`,
		Example: "  keyturn chain log audit.jsonl --type 'deploy.*' --tail 20\n  keyturn chain log node-a.jsonl node-b.jsonl --correlation-id order-7",
		Args:    cobra.MinimumNArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *logResult) error {
			if _, err := path.Match(f.eventType, ""); err != nil || tail < 0 {
				return app.Usage("--type takes a type or a pattern such as 'deploy.*', and --tail a count")
			}
			if f.key != "" {
				entry, _ := a.LocalKey(nil, f.key) // if it is not the user's, it is a label
				f.public = entry.Public
			}
			chains, err := openChains(ctx, args)
			for _, c := range chains {
				defer c.Close()
			}
			if err != nil {
				return err
			}
			return a.log(ctx, chains, &f, tail, out)
		}),
	}
	flags := cmd.Flags()
	flags.StringVar(&f.eventType, "type", "", "only this `TYPE`; * matches any text")
	flags.StringVar(&f.actor, "actor", "", "only this `ACTOR`")
	flags.StringVarP(&f.key, "key", "k", "", "only entries by this `KEY`: one of yours, or a signer_key_id")
	flags.StringVar(&f.correlation, "correlation-id", "", "only this correlation `ID`")
	flags.IntVarP(&tail, "tail", "n", 0, "only the last `N` that match")
	return cmd
}

// openChains opens ledgers, and all those of a database whose URL names none.
// The caller closes them, after an error too.
func openChains(ctx context.Context, addresses []string) (chains []chain, err error) {
	for _, address := range addresses {
		c, err := OpenChain(ctx, address)
		if err == nil {
			chains = append(chains, c)
			continue
		}
		if fault.From(err, fault.Usage, "").Code != "no-chain-name" {
			return chains, err
		}
		names, err := postgres.Chains(ctx, address)
		if err != nil {
			return chains, err
		}
		for _, name := range names {
			if c, err = OpenChain(ctx, postgres.WithChain(address, name)); err != nil {
				return chains, err
			}
			chains = append(chains, chain{c.Store, name})
		}
	}
	return chains, nil
}

// errEnough ends a scan that has found what it needs.
var errEnough = errors.New("enough")

// A cursor is the next matching entry of one chain.
type cursor struct {
	name  string
	entry *ledger.Entry
	next  func() (*ledger.Entry, bool)
}

// merge yields the chains' matching entries by their clocks, keeping each chain's
// own order. *failure is set when one cannot be read.
func (a *Group) merge(ctx context.Context, chains []chain, f *logFilter, failure *error) iter.Seq[cursor] {
	return func(yield func(cursor) bool) {
		var open []cursor
		for _, c := range chains {
			next, stop := iter.Pull(func(yield func(*ledger.Entry) bool) {
				torn, err := ledger.ReadEntries(ctx, c, func(e *ledger.Entry, _ ledger.Record) error {
					if f.keep(e) && !yield(e) {
						return errEnough
					}
					return nil
				})
				if torn != nil {
					a.Warn(torn)
				}
				if *failure == nil {
					*failure = err
				}
			})
			defer stop()
			if entry, ok := next(); ok {
				open = append(open, cursor{c.name, entry, next})
			}
		}
		for len(open) > 0 && *failure == nil {
			first, ok := 0, false
			for i, c := range open {
				if c.entry.SystemTime < open[first].entry.SystemTime {
					first = i
				}
			}
			if !yield(open[first]) {
				return
			}
			if open[first].entry, ok = open[first].next(); !ok {
				open = slices.Delete(open, first, first+1)
			}
		}
	}
}

func (a *Group) log(ctx context.Context, chains []chain, f *logFilter, tail int, out *logResult) (failure error) {
	matches := a.merge(ctx, chains, f, &failure)
	if tail > 0 {
		var last []cursor
		for c := range matches {
			last = append(last[max(0, len(last)-tail+1):], c)
		}
		matches = slices.Values(last)
	}
	for c := range matches {
		e, place := c.entry, ""
		if len(chains) > 1 {
			place = c.name + " "
		}
		if a.Say("%s  %s#%d  %s  %s  %s", e.Time().Format("2006-01-02T15:04:05.000Z"), place, e.Sequence, e.EventType, e.Actor, oneLine(e.Payload)); !a.JSON {
			continue
		}
		entry, err := standardJSON(e.AppendJSON(nil))
		if err != nil {
			failure = err
			break
		}
		out.Entries = append(out.Entries, logged{c.name, entry})
	}
	return failure
}

// oneLine drops the layout of a payload that an export has spread over lines.
func oneLine(payload []byte) []byte {
	compact := jsontext.Value(slices.Clone(payload))
	if compact.Compact() != nil {
		return payload
	}
	return compact
}
