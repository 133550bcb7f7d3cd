package keycmd

import (
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/batch"
	"github.com/keyturn/keyturn/internal/keybook"
	"github.com/keyturn/keyturn/internal/report"
	"github.com/keyturn/keyturn/trust"
)

type revokeResult struct {
	Key string `json:"key"`
	changeResult
	Affected []strandedItem `json:"affected"`
}

// A strandedItem is something that lacks its quorum without a key.
type strandedItem struct {
	Path       string       `json:"path"`
	Kind       string       `json:"kind"`
	StillValid bool         `json:"still_valid"`
	Missing    []trust.Need `json:"missing"`
	Menders    []string     `json:"menders"` // the keys whose signatures would help
}

func (a *Group) keysRevokeCommand() *cobra.Command {
	var reason string
	var refs []string
	cmd := &cobra.Command{
		Use:   "revoke KEY --reason compromised|lost|retired",
		Short: "Revoke a catalog's key, and list what then lacks its quorum",
		Long: `Revoke records that a key's signatures no longer count, whenever they were made. It cannot be
undone. It does not need the key itself, so it also serves for a lost key or a person who has left.`,
		Example: "  keyturn keys revoke key-91be44d0a6c7f213 --reason lost\n  keyturn sign --missing",
		Args:    cobra.ExactArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *revokeResult) error {
			if reason == "" {
				return app.Usage("say why with --reason compromised, lost or retired")
			}
			why, err := trust.ParseAnyReason(reason)
			if err != nil {
				return err
			}
			return a.revoke(ctx, args[0], why.ForCatalog(), refs, out)
		}),
	}
	cmd.Flags().StringVar(&reason, "reason", "", "`REASON`: compromised, lost or retired")
	app.AddKeysFlag(cmd, &refs)
	return cmd
}

func (a *Group) revoke(ctx context.Context, ref string, reason trust.Reason, approvers []string, out *revokeResult) error {
	var k trust.Key
	var root string
	err := a.changeKeys(ctx, approvers, &out.changeResult, func(b *keybook.Book, _ keybook.Keyring) (change *keybook.Change, err error) {
		if k, err = a.RegisteredKey(b.Policy(), ref); err != nil {
			return nil, err
		}
		if root, out.Key = b.Root, k.ID; k.Revoked && (k.Reason == reason || k.Reason == trust.Compromised) {
			a.Say("Key %s is already revoked (%s).", k.ID, k.Reason)
			return nil, nil
		}
		if change, err = b.Propose(app.Now(), keybook.Revoked(k, reason, app.Now())); err == nil {
			a.showChange(change)
		}
		return change, err
	})
	if err != nil {
		return err
	}
	c, items, err := batch.Survey(root, a.Progress)
	if err != nil {
		return err
	}
	a.warnUnexamined(items)
	a.showStranded(c.Policy(), batch.Stranded(items, k), k, out)
	if reason == trust.Compromised && len(out.Affected) > 0 {
		a.Say("The thief's work may be among them: compare each with a copy that you trust before anyone signs.")
	}
	if reason == trust.Compromised && !out.Pending {
		return a.Retire(ctx, k.Fingerprint)
	}
	return nil
}

// warnUnexamined names the items whose signatures could not be read, since a list
// of what depends on a key says nothing of them.
func (a *Group) warnUnexamined(items []batch.Item) {
	unread := batch.Filter(items, func(it batch.Item) bool { return report.Unexamined(&it.Result) })
	if len(unread) > 0 {
		a.Warn(fault.New(fault.Verification, "not-examined", "could not be examined: %s", app.SomeNames(unread)).
			WithHint("to see why, run: keyturn verify"))
	}
}

func (a *Group) showStranded(policy *trust.Policy, items []batch.Item, revoked trust.Key, out *revokeResult) {
	if len(items) == 0 {
		a.Say("Nothing under the catalog loses its quorum without %s.", revoked.ID)
		return
	}
	a.Say("Without %s, %s short of quorum:", revoked.ID, app.Count(len(items), "item")+isAre(len(items)))
	keys := policy.Keys()
	for _, it := range items {
		s := strandedItem{Path: it.Result.Path, Kind: string(it.Result.Kind), Missing: it.Result.MissingWithout(revoked.ID)}
		for _, k := range keys {
			if k.ID != revoked.ID && policy.Standing(k, time.Now()) == trust.OK && batch.Needs(s.Missing, k.Role) && !it.Result.SignedBy(k.ID) {
				s.Menders = append(s.Menders, k.ID)
			}
		}
		who := "can be mended by " + strings.Join(s.Menders, ", ")
		if s.Menders == nil {
			who = "no key can mend it until one is added: keyturn keys new --role " + string(revoked.Role)
		}
		a.Say("  %s: needs %s; %s", it.Target.Path, trust.Describe(s.Missing), who)
		out.Affected = append(out.Affected, s)
	}
	a.Say("To sign just those, run: keyturn sign --missing")
}

func isAre(n int) string {
	if n == 1 {
		return " is"
	}
	return " are"
}
