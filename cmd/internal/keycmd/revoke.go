package keycmd

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/trust"
)

type revokeFlags struct {
	reason string
	keys   []string
	seal   bool
	agree  string
}

type revokeResult struct {
	Key  string      `json:"key"`
	Uses []trust.Use `json:"uses,omitempty"` // of a service key
	changeResult
	Affected []strandedItem `json:"affected"`
	releasesResult
	reviewResult
}

// A strandedItem is something that lacks its quorum without a key.
type strandedItem struct {
	Path       string       `json:"path"`
	Kind       string       `json:"kind"`
	StillValid bool         `json:"still_valid"`
	Missing    []trust.Need `json:"missing"`
	Menders    []string     `json:"menders"` // the keys whose signatures would help
}

func (a *Group) revokeCommand() *cobra.Command {
	var f revokeFlags
	cmd := &cobra.Command{
		Use:   "revoke KEY --reason compromised|lost|retired",
		Short: "Revoke a catalog's key, and list what then lacks its quorum",
		Long: `Revoke records that a key's signatures no longer count, whenever they were made. It cannot be
undone. It does not need the key itself, so it also serves for a lost key or a person who has left.

The releases that it signed stop verifying too, unless they are sealed. With --seal they are kept: at
once for a key that is retired or lost, and after a compromise once you have agreed to the list.

KEY may be a service key. Publishing the key history then revokes it for all its uses.`,
		Example: "  keyturn keys revoke key-91be44d0a6c7f213 --reason lost\n  keyturn sign --missing",
		Args:    cobra.ExactArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *revokeResult) error {
			return a.revoke(ctx, args[0], f, out)
		}),
	}
	cmd.Flags().StringVar(&f.reason, "reason", "", "`REASON`: compromised, lost or retired")
	cmd.Flags().BoolVar(&f.seal, "seal", false, "keep the key's recorded releases valid")
	cmd.Flags().StringVar(&f.agree, "agree", "", "with --seal, agree to the reviewed list that `TOKEN` stands for")
	app.AddKeysFlag(cmd, &f.keys)
	return cmd
}

func (a *Group) revoke(ctx context.Context, ref string, f revokeFlags, out *revokeResult) error {
	if f.reason == "" {
		return core.Usage("say why with --reason compromised, lost or retired")
	}
	if f.agree != "" && !f.seal {
		return core.Usage("--agree goes with --seal")
	}
	reason, err := trust.ParseAnyReason(f.reason)
	if err != nil {
		return err
	}
	reason = reason.ForCatalog()
	holder, err := a.currentHolder(f.keys)
	if err != nil {
		return err
	}
	holder.Confirm = a.showAndGoOn
	k, err := a.catalogKey(holder, ref)
	if err != nil {
		return err
	}
	out.Key = k.ID
	a.WarnIfRotated(ref, "keys revoke")

	opts := maintain.RevokeOptions{Reason: reason, Seal: f.seal, Agreement: a.Agreement(f.agree)}
	revocation, err := holder.Revoke(ctx, k.ID, opts)
	out.releasesResult = newReleasesResult(revocation.ReleaseReport)
	out.reviewResult = newReviewResult(revocation.Review)
	a.showOutcome(revocation.Outcome, &out.changeResult)
	if revocation.InEffect && revocation.Record == nil {
		a.Say("Key %s is already revoked (%s).", k.Label(), revocation.Key.Reason)
	}
	out.Uses = revocation.Uses
	switch {
	case err == nil && k.Role == trust.Service:
		a.showServiceRevocation(revocation)
	case err == nil || len(revocation.Stranded) > 0:
		a.showStranded(revocation, out)
	}
	if reason == trust.Compromised && len(revocation.Stranded) > 0 {
		a.Say("The thief's work may be among them: compare each with a copy that you trust before anyone signs.")
	}
	a.showReleases(revocation.ReleaseReport)
	if reason == trust.Compromised && revocation.InEffect {
		return errors.Join(err, a.Retire(ctx, k.Fingerprint))
	}
	if reason == trust.Compromised && err == nil {
		a.NoteRetirementWaits(k.Fingerprint)
	}
	return err
}

func (a *Group) showStranded(revocation maintain.Revocation, out *revokeResult) {
	revoked := revocation.Key
	if len(revocation.Stranded) == 0 {
		a.Say("Nothing under the catalog loses its quorum without %s.", revoked.Label())
		return
	}
	verb := "are"
	if len(revocation.Stranded) == 1 {
		verb = "is"
	}
	a.Say("Without %s, %s %s short of quorum:", revoked.Label(), text.Count(len(revocation.Stranded), "item"), verb)
	labels := a.currentLabels()
	for _, s := range revocation.Stranded {
		var menders []string
		for _, id := range s.Menders {
			menders = append(menders, cmp.Or(labels[id], id))
		}
		remedy := "can be mended by " + strings.Join(menders, ", ")
		if len(s.Menders) == 0 {
			remedy = "no key can mend it until one is added: keyturn keys new --role " + string(revoked.Role)
		}
		a.Say("  %s: needs %s; %s", s.Target.Path, trust.Describe(s.Missing), remedy)
		out.Affected = append(out.Affected, strandedItem{
			Path:    s.Result.Path,
			Kind:    string(s.Result.Kind),
			Missing: s.Missing,
			Menders: s.Menders,
		})
	}
	a.Say("To sign just those, run: keyturn sign --missing")
}

// currentLabels returns how each key of the current folder's key history is named for a person, by its id.
func (a *Group) currentLabels() map[string]string {
	labels := map[string]string{}
	if history := a.CurrentHistory(); history != nil {
		for _, k := range history.Policy().Keys() {
			labels[k.ID] = k.Label()
		}
	}
	return labels
}
