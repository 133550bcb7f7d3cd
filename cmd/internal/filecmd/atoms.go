package filecmd

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/selection"
)

// ValidateCommand returns "keyturn validate".
func (a *Group) ValidateCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "validate [PATH...]",
		Short:   "Check that atoms are well formed, without looking at signatures",
		Example: "  keyturn validate\n  keyturn validate compositions/design-spec/wire-format@1.2.0",
		RunE: app.Handle(a.App, func(_ context.Context, args []string, out *selection.Results) error {
			s, err := a.worker().SelectAtoms(args)
			if err != nil {
				return err
			}
			items := a.worker().RunOnEach(s, "validating", (*catalog.Catalog).Validate)
			words := selection.Wording{Done: "well formed", Summary: func(*catalog.Result) string { return "well formed" }}
			return a.worker().Show(s, items, words, out)
		}),
	}
}

// CanonicalizeCommand returns "keyturn canonicalize".
func (a *Group) CanonicalizeCommand() *cobra.Command {
	var force bool
	cmd := &cobra.Command{
		Use:     "canonicalize PATH...",
		Short:   "Fill in the content_hash of atoms",
		Example: "  keyturn canonicalize compositions/design-spec/wire-format@1.2.0",
		Args:    cobra.MinimumNArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *selection.Results) error {
			s, err := a.worker().SelectAtoms(args)
			if err != nil {
				return err
			}
			items := a.worker().RunOnEach(s, "hashing", func(c *catalog.Catalog, t catalog.Target) catalog.Result {
				return c.Canonicalize(ctx, t, force)
			})
			return a.worker().Show(s, items, selection.Wording{Done: "hashed", Summary: describeHashing}, out)
		}),
	}
	cmd.Flags().BoolVar(&force, "force", false, "overwrite a content_hash that is wrong")
	return cmd
}

func describeHashing(r *catalog.Result) string {
	if r.Changed {
		return "content_hash set to " + r.SHA256
	}
	return "unchanged"
}

// PublishCommand returns "keyturn publish".
func (a *Group) PublishCommand() *cobra.Command {
	var keys []string
	cmd := &cobra.Command{
		Use:   "publish PATH...",
		Short: "Move signed drafts to published, and sign them anew",
		Long: `Publish sets lifecycle and published_at in a draft that meets its quorum. That voids
its signatures, so it signs again, and writes nothing unless the keys given meet the quorum.`,
		Example: "  keyturn publish compositions/design-spec/wire-format@1.2.0 --key release --key docs",
		Args:    cobra.MinimumNArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *selection.Results) error {
			words := selection.Wording{Done: "published", Summary: describePublishing}
			return a.signWith(args, keys, words, out,
				func(holder *maintain.Holder, targets []catalog.Target) ([]maintain.Item, error) {
					return holder.Publish(ctx, targets)
				})
		}),
	}
	app.AddKeysFlag(cmd, &keys)
	return cmd
}

func describePublishing(r *catalog.Result) string {
	return already(r, "published, "+selection.SignedBy(r))
}
