package keycmd

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity/owner"
	"github.com/keyturn/keyturn/keystore"
)

type destroyResult struct {
	Key       string   `json:"key"`
	Name      string   `json:"name"`
	Destroyed bool     `json:"destroyed"`
	Checked   []string `json:"checked"` // the folders of the catalogs that do not need it
	Erased    []string `json:"erased"`
	NotErased []string `json:"not_erased"` // the copies that keyturn knows of
}

func (a *Group) destroyCommand() *cobra.Command {
	var yes bool
	cmd := &cobra.Command{
		Use:   "destroy KEY",
		Short: "Delete the private half of a retired key",
		Long: `Destroy deletes a private key, and keeps its public key and its name. It refuses a key that an
identity needs, or that is in force in this folder's catalog or in one that this home has signed for.
Without --yes it asks on a terminal, and elsewhere changes nothing.`,
		Example: "  keyturn keys destroy release --yes",
		Args:    cobra.ExactArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *destroyResult) error {
			return a.destroy(ctx, args[0], yes, out)
		}),
	}
	cmd.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask")
	return cmd
}

func (a *Group) destroy(ctx context.Context, ref string, yes bool, out *destroyResult) error {
	entry, err := a.LocalKey(nil, ref)
	if err != nil {
		return err
	}
	out.Key = entry.Public.ID()
	out.Name = entry.Name
	check, err := a.checkUnneeded(ctx, entry)
	if err != nil {
		return err
	}
	out.Checked = check.Checked
	a.showNeedCheck(check, entry)
	if !yes && !app.Interactive() {
		return core.Usage("nothing was changed: destroying the key %s cannot be undone", entry.Name).
			WithHint("to go ahead, add --yes")
	}
	if !yes && !a.Confirm("Destroy the key "+entry.Name+" ("+out.Key+") for good?") {
		return fault.New(fault.Usage, "declined", "the key %s was not destroyed", entry.Name)
	}

	done, err := a.Store.Destroy(ctx, entry)
	out.Erased = done.Erased
	out.NotErased = done.NotErased
	if err != nil {
		return err
	}
	out.Destroyed = true
	a.Say("This home no longer signs with the key %s (%s). Its public key is kept.", entry.Name, out.Key)
	for _, path := range done.Erased {
		a.Say("Erased %s.", path)
	}
	for _, place := range done.NotErased {
		a.Alert(fault.New(fault.Signing, "not-erased", "keyturn could not erase the copy at %s", place).
			WithHint("delete it there, once no other key or machine depends on it"))
	}
	a.Say("Not erased: backups, copies on other machines, and the encrypted blocks that a disk or a snapshot may keep.")
	return nil
}

func (a *Group) checkUnneeded(ctx context.Context, entry keystore.Entry) (maintain.NeedCheck, error) {
	home, err := settings.Home()
	if err != nil {
		return maintain.NeedCheck{}, err
	}
	var roots []string
	root, err := a.FindRoot(".")
	if err != nil && a.CatalogFlag != "" {
		return maintain.NeedCheck{}, err
	}
	if root != "" {
		roots = append(roots, root)
	}
	check, err := maintain.CheckKeyUnneeded(home, entry.Public, roots...)
	if err != nil {
		return check, err
	}
	return check, owner.Store{Home: home}.CheckKeyUnneeded(ctx, entry.Public)
}

// showNeedCheck says what was checked and what was not, before the user is asked.
func (a *Group) showNeedCheck(check maintain.NeedCheck, entry keystore.Entry) {
	for _, root := range check.Checked {
		a.Note("The catalog in %s does not need the key.", root)
	}
	for _, root := range check.Gone {
		a.Alert(fault.New(fault.Usage, "not-checked", "no catalog is there now, so it was not checked").At(root, 0).
			WithHint("if it has moved, name its folder with --catalog"))
	}
	a.Note("Not checked: ledgers, trust stores, custodians, and catalogs that this home does not remember signing for.")
	if len(check.Ledgers) > 0 {
		a.Tell(core.Plain, "The key was registered for the ledger %s. A planned keyturn chain rotate needs it, so finish that first.",
			strings.Join(check.Ledgers, ", "))
	}
	if !entry.Public.Algorithm().IsMLDSA() {
		a.Note("If it signed a ledger, its public key must be kept for the retention period that keyturn chain verify shows. " +
			"Keep this home, or the output of keyturn keys export.")
	}
}
