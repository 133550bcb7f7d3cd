package keycmd

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/trust"
)

func (a *Group) logCommand() *cobra.Command {
	var f app.PinFlags
	cmd := &cobra.Command{
		Use:   "log",
		Short: "Tell the key history, record by record",
		Long: `Log verifies the key history, and says what each record changed and who approved it. A change that
is pending comes last. Dates and holders' names are the word of those who signed. Each record's
digest can serve as a pin.

With --verbose it lists each seal, and all of each new key's entry.`,
		Example: "  keyturn keys log\n  keyturn keys log --history ATOMS.history.jsonl --pin acme",
		Args:    cobra.NoArgs,
		RunE: app.Handle(a.App, func(_ context.Context, _ []string, out *maintain.Log) error {
			return a.log(f, out)
		}),
	}
	cmd.Flags().StringVar(&f.Pin, "pin", "", "check that the key history has this `PIN`, a digest or a name")
	cmd.Flags().StringVar(&f.History, "history", "", "read the key history from `FILE`")
	return cmd
}

func (a *Group) log(f app.PinFlags, out *maintain.Log) error {
	source, err := a.logSource(f)
	if err != nil {
		return err
	}
	*out, err = maintain.ReadLog(source)
	if err != nil {
		return err
	}
	a.Say("The key history of %s has %s.", out.Catalog, app.Count(len(out.Records), "record"))
	for _, entry := range out.Records {
		a.Say("")
		a.Say("Record %d, dated %s", entry.Version, entry.Time.UTC().Format(logTime))
		a.showLogEntry(entry, a.Verbose > 0)
		a.Say("  As a pin: %s", entry.Digest)
	}
	if pending := out.Pending; pending != nil {
		a.Say("")
		a.Say("Pending, and not in effect: record %d, dated %s", pending.Version, pending.Time.UTC().Format(logTime))
		a.showLogEntry(*pending, true) // its digest is offered for signing, so nothing is left out
		if !pending.Complete {
			a.Say("  It needs %s, and is waiting for %s.", pending.Lacks, pending.Labels(pending.Waiting))
		}
		approve := cmp.Or(maintain.Outcome{Record: pending.Review}.ApproveCommand(), "keyturn keys approve")
		a.Say("  To sign it: %s --expect %s", approve, pending.Digest)
	}
	a.Warn(out.Warnings...)
	if f.Pin == "" && f.History != "" {
		a.Warn(fault.New(fault.Usage, "unpinned", "anyone can start a history, and nothing shows whose this one is").
			WithHint("add --pin with the pin that its publisher gave you"))
	}
	return nil
}

const logTime = time.DateOnly + " 15:04 UTC"

func (a *Group) logSource(f app.PinFlags) (*catalog.HistorySource, error) {
	if f.Pin != "" {
		return a.FindHistory(f, ".")
	}
	if f.History != "" {
		return &catalog.HistorySource{Root: ".", Options: catalog.Options{History: f.History}}, nil
	}
	root, err := a.FindRoot(".")
	return &catalog.HistorySource{Root: root}, err
}

func (a *Group) showLogEntry(entry maintain.LogEntry, inFull bool) {
	var sealed []string
	for _, change := range entry.Changes {
		switch {
		case inFull:
			a.Say("  - %s", change.Text)
		case change.Kind == trust.Sealed:
			sealed = append(sealed, change.Subject)
		default:
			a.Say("  - %s", inBrief(change, entry))
		}
	}
	if len(sealed) > 0 {
		a.Say("  - seal %s: %s", app.Count(len(sealed), "item"), text.FirstFew(sealed))
	}
	if len(entry.Changes) == 0 {
		a.Say("  - change nothing")
	}
	if len(entry.Approvers) > 0 {
		a.Say("  Approved by %s.", entry.Labels(entry.Approvers))
	}
	others := slices.DeleteFunc(slices.Clone(entry.Signed), func(id string) bool { return slices.Contains(entry.Approvers, id) })
	if len(others) > 0 {
		a.Say("  Signed, without approving, by %s.", entry.Labels(others))
	}
}

// inBrief words a change. Of a key that is added, it leaves out what few readers need.
func inBrief(change trust.Change, entry maintain.LogEntry) string {
	i := slices.IndexFunc(entry.Added, func(k trust.Key) bool { return k.ID == change.Subject })
	if change.Kind != trust.KeyAdded || i < 0 || entry.Added[i].Revoked || entry.Added[i].Public == nil {
		return change.Text
	}
	k := entry.Added[i]
	if k.ID != k.Public.ID() { // an id chosen by hand can imitate another key's, so the fingerprint is needed
		return change.Text
	}
	words := "add key " + k.Label() + " as " + string(k.Role)
	if k.Replaces != "" {
		words += ", in place of " + k.Replaces
	}
	if !k.ExpiresAt.IsZero() {
		words += ", until " + app.Date(k.ExpiresAt)
	}
	return words
}
