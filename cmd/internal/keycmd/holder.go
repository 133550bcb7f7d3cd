package keycmd

import (
	"cmp"
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/trust"
)

type holderResult struct {
	Key    string `json:"key"`
	Holder string `json:"holder"`
	changeResult
}

func addHolderFlag(cmd *cobra.Command, name *string) {
	cmd.Flags().StringVar(name, "holder", "", "the `NAME` of whoever holds the key, for the key history to show beside its id")
}

func (a *Group) holderCommand() *cobra.Command {
	var keys []string
	var remove bool
	cmd := &cobra.Command{
		Use:   "holder KEY NAME|--remove",
		Short: "Record who holds a catalog's key",
		Long: `Holder records the name of the person, team or machine that holds a key. It is shown beside the
key's id, and a rotation keeps it. The change needs the same quorum as any change of keys.

A record that has a name is in the format keyturn-history-v2, which earlier verifiers refuse.
The history is public, and a name stays in its earlier records after it is removed.`,
		Example: "  keyturn keys holder release \"Release pipeline\"\n  keyturn keys holder release --remove",
		Args:    cobra.RangeArgs(1, 2),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *holderResult) error {
			name := optionalArgument(args, 1)
			if remove == (name != "") {
				return core.Usage("give either the holder's NAME or --remove")
			}
			return a.setHolder(ctx, args[0], name, keys, out)
		}),
	}
	cmd.Flags().BoolVar(&remove, "remove", false, "leave the key without a holder's name")
	app.AddKeysFlag(cmd, &keys)
	return cmd
}

func (a *Group) setHolder(ctx context.Context, ref, name string, keys []string, out *holderResult) error {
	holder, err := a.currentHolder(keys)
	if err != nil {
		return err
	}
	holder.Confirm = a.showAndGoOn
	k, err := a.catalogKey(holder, ref)
	if err != nil {
		return err
	}
	out.Key = k.ID
	out.Holder = name
	outcome, err := holder.SetHolder(ctx, k.ID, name)
	a.showOutcome(outcome, &out.changeResult)
	if err == nil && outcome.Record == nil {
		a.Say("Nothing to change: the key history already has %s.", trust.Key{ID: k.ID, Holder: name}.Label())
	}
	return err
}

// noteHolderAndGoOn is the confirmation of a change that only a holder's name could put into
// the second format.
func (a *Group) noteHolderAndGoOn(change *trust.Review) bool {
	if change.FirstV2 {
		a.noteFirstV2(withoutHolders)
	}
	return true
}

// holderIn returns the holder that a history, which may be nil, records for one of the user's keys.
func holderIn(history *trust.History, entry keystore.Entry) string {
	if history == nil {
		return ""
	}
	fingerprint := entry.Public.Fingerprint().String()
	if service, ok := history.ServiceKey(fingerprint); ok {
		return service.Holder
	}
	k, _ := history.Policy().Key(fingerprint)
	return k.Holder
}

// withHolders adds a last column to a table of keys, if any of them has a holder. There is
// one name for each row below the heading.
func withHolders(rows [][]string, names []string) [][]string {
	if !slices.ContainsFunc(names, func(name string) bool { return name != "" }) {
		return rows
	}
	rows[0] = append(rows[0], "HOLDER")
	for i, name := range names {
		rows[i+1] = append(rows[i+1], cmp.Or(name, "-"))
	}
	return rows
}
