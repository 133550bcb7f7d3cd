package filecmd

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/batch"
)

// selectAtoms is selectTargets for commands that pass over the signed files in a
// folder. A file that is named on its own stays, to be refused.
func (a *Group) selectAtoms(args []string) (*app.Selection, error) {
	empty := fault.New(fault.Malformed, "no-atoms", "there is no atom in this folder").
		WithHint("an atom is a folder with an atom.toml; plain files are signed by name, as in: keyturn sign dist/*")
	return a.SelectTargets(args, catalog.Options{}, empty, true)
}

func (a *Group) ValidateCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "validate [PATH...]",
		Short:   "Check that atoms are well formed, without looking at signatures",
		Example: "  keyturn validate\n  keyturn validate compositions/design-spec/wire-format@1.2.0",
		RunE: app.Handle(a.App, func(_ context.Context, args []string, out *app.AtomsResult) error {
			s, err := a.selectAtoms(args)
			if err != nil {
				return err
			}
			batch.Read(s.Items, a.Progress("validating", len(s.Items)), func(it batch.Item) catalog.Result { return it.Catalog.Validate(it.Target) })
			return a.ShowResults(s, out, "well formed", func(*catalog.Result) string { return "well formed" })
		}),
	}
}

func (a *Group) CanonicalizeCommand() *cobra.Command {
	var force bool
	cmd := &cobra.Command{
		Use:     "canonicalize PATH...",
		Short:   "Fill in the content_hash of atoms",
		Example: "  keyturn canonicalize compositions/design-spec/wire-format@1.2.0",
		Args:    cobra.MinimumNArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *app.AtomsResult) error {
			s, err := a.selectAtoms(args)
			if err != nil {
				return err
			}
			batch.Write(s.Items, a.Progress("hashing", len(s.Items)), func(it batch.Item) catalog.Result {
				return it.Catalog.Canonicalize(ctx, it.Target, force)
			})
			return a.ShowResults(s, out, "hashed", func(r *catalog.Result) string {
				if r.Changed {
					return "content_hash set to " + r.SHA256
				}
				return "unchanged"
			})
		}),
	}
	cmd.Flags().BoolVar(&force, "force", false, "overwrite a content_hash that is wrong")
	return cmd
}

func (a *Group) PublishCommand() *cobra.Command {
	var refs []string
	cmd := &cobra.Command{
		Use:   "publish PATH...",
		Short: "Move signed drafts to published, and sign them anew",
		Long: `Publish sets lifecycle and published_at in a draft that meets its quorum. That voids
its signatures, so it signs again, and writes nothing unless the keys given meet the quorum.`,
		Example: "  keyturn publish compositions/design-spec/wire-format@1.2.0 --key release --key docs",
		Args:    cobra.MinimumNArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *app.AtomsResult) error {
			s, err := a.selectAtoms(args)
			if err != nil {
				return err
			}
			signers, err := a.SignersFor(ctx, s, refs)
			if err != nil {
				return err
			}
			batch.Write(s.Items, a.Progress("publishing", len(s.Items)), func(it batch.Item) catalog.Result {
				return it.Catalog.Publish(ctx, it.Target, signers)
			})
			batch.ExcuseRepeats(s.Items)
			return a.ShowResults(s, out, "published", func(r *catalog.Result) string {
				if !r.Changed {
					return "already published, " + app.SignedBy(r)
				}
				return "published, " + app.SignedBy(r)
			})
		}),
	}
	app.AddKeysFlag(cmd, &refs)
	return cmd
}
