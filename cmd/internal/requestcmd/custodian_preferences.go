package requestcmd

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/delegate/custodian"
)

type preferenceFlags struct {
	custodianFlags
	theme    string
	language string
	guides   []string
	shelters []string
}

func (a *Group) custodianPreferencesCommand() *cobra.Command {
	var f preferenceFlags
	run := func(ctx context.Context, c *custodian.Custodian, _ []string, out *delegate.Preferences) error {
		return a.preferences(ctx, c, f, out)
	}
	cmd := &cobra.Command{
		Use:     "preferences --key KEY",
		Short:   "Show or change what apps receive with their keys",
		Example: "  keyturn custodian preferences --key root --theme dark --language pt-BR",
		Args:    cobra.NoArgs,
		RunE:    withCustodian(a, &f.custodianFlags, run),
	}
	f.addKeyFlag(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.theme, "theme", "", "`THEME`: system, light or dark")
	flags.StringVar(&f.language, "language", "", "a language `TAG`")
	flags.StringArrayVar(&f.guides, "guide", nil, "a guide as `'URL HASH'`; may be repeated, and '' clears them")
	flags.StringArrayVar(&f.shelters, "shelter", nil, "a shelter as `'URL HASH'`; may be repeated, and '' clears them")
	return cmd
}

func (a *Group) preferences(
	ctx context.Context, c *custodian.Custodian, f preferenceFlags, out *delegate.Preferences,
) error {
	view, err := c.View()
	if err != nil {
		return err
	}
	p := view.Preferences
	if f.changesAnything() {
		if err := f.applyTo(&p); err != nil {
			return err
		}
		if err := c.SetPreferences(ctx, p); err != nil {
			return err
		}
	}
	*out = p
	a.Table([][]string{
		{"theme", p.Theme},
		{"language", p.Language},
		{"guides", fmt.Sprint(p.Guides)},
		{"shelters", fmt.Sprint(p.Shelters)},
	})
	return nil
}

func (f preferenceFlags) changesAnything() bool {
	return f.theme != "" || f.language != "" || f.guides != nil || f.shelters != nil
}

// applyTo replaces the preferences whose flags were given.
func (f preferenceFlags) applyTo(p *delegate.Preferences) error {
	p.Theme = cmp.Or(strings.ToLower(f.theme), p.Theme)
	p.Language = cmp.Or(f.language, p.Language)
	if f.guides != nil {
		guides, err := custodian.ParseRegistries(strings.Join(f.guides, "\n"))
		if err != nil {
			return err
		}
		p.Guides = guides
	}
	if f.shelters != nil {
		shelters, err := custodian.ParseRegistries(strings.Join(f.shelters, "\n"))
		if err != nil {
			return err
		}
		p.Shelters = shelters
	}
	return nil
}
