package keycmd

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/app"
)

type completeResult struct {
	Completed []string `json:"completed"` // the ids of the entries
	changeResult
}

func (a *Group) completeCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "complete [KEY...]",
		Short: "Add the public key to an entry that has only a fingerprint",
		Long: `The Atom Key Spec lists a key in ATOMS.yml by its fingerprint alone, and a fingerprint can verify
nothing. Complete adds the public key from your keystore. Without KEY it completes every entry whose
key you hold. In a catalog that has a key history, this needs the same approval as a new key.`,
		Example: "  keyturn keys complete key-abc123",
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *completeResult) error {
			return a.complete(ctx, args, out)
		}),
	}
}

func (a *Group) complete(ctx context.Context, refs []string, out *completeResult) error {
	holder, err := a.currentHolder(nil)
	if err != nil {
		return err
	}
	holder.Confirm = a.showAndGoOn
	var ids []string
	for _, ref := range refs {
		if entry, err := a.LocalKey(nil, ref); err == nil {
			ref = entry.Public.Fingerprint().String()
		}
		ids = append(ids, ref)
	}
	completion, err := holder.Complete(ctx, ids...)
	if err != nil {
		return err
	}
	for _, k := range completion.Keys {
		out.Completed = append(out.Completed, k.ID)
	}
	a.showOutcome(completion.Outcome, &out.changeResult)
	switch {
	case len(completion.Keys) == 0:
		a.Say("Nothing is left to complete.")
	case completion.Unrecorded:
		a.Say("Added the public key of %s. Record the edit with: keyturn keys approve", strings.Join(out.Completed, ", "))
	case completion.Record == nil:
		a.Say("Added the public key of %s. Commit %s.", strings.Join(out.Completed, ", "), maintain.ManifestFile)
		a.Note("Verifiers have nothing to pin until the catalog has a key history. Start it with: keyturn init")
	}
	return nil
}
