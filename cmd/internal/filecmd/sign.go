package filecmd

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/internal/batch"
	"github.com/keyturn/keyturn/internal/sys/gitattr"
)

type signFlags struct {
	keys           []string
	force, missing bool
	agree          string
}

type signResult struct {
	app.AtomsResult
	Review []string `json:"review,omitempty"` // what only a compromised key had signed
	Token  string   `json:"token,omitzero"`   // for --agree
}

func (a *Group) SignCommand() *cobra.Command {
	var f signFlags
	cmd := &cobra.Command{
		Use:   "sign PATH...",
		Short: "Sign files, atoms or folders of atoms",
		Long: `Sign writes a plain file's signature to FILE.ktsig, and an atom's into its atom.toml.

Without --key it uses the keys.default_key setting, else your first key that counts in
the catalog. With --missing it signs only what lacks its quorum, is unchanged since a
registered key signed it, and needs a role that one of your keys has. If that key is
compromised, it first lists the items and asks for your agreement.`,
		Example: "  keyturn sign app.tar.gz\n  keyturn sign compositions --key release --key docs\n  keyturn sign --missing",
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *signResult) error {
			switch {
			case f.missing && f.force:
				return app.Usage("--missing and --force exclude each other")
			case f.missing:
				return a.signMissing(ctx, args, f, out)
			case f.agree != "":
				return app.Usage("--agree goes with --missing")
			case len(args) == 0:
				return app.Usage("name a file, an atom or a folder of atoms to sign").WithHint("for example: keyturn sign app.tar.gz")
			}
			return a.sign(ctx, args, f, out)
		}),
	}
	app.AddKeysFlag(cmd, &f.keys)
	cmd.Flags().BoolVar(&f.force, "force", false, "replace your earlier signature, also of content that has changed")
	cmd.Flags().BoolVar(&f.missing, "missing", false, "sign just what lacks its quorum (by default, in the whole catalog)")
	cmd.Flags().StringVar(&f.agree, "agree", "", "with --missing, agree to the reviewed list that `TOKEN` stands for")
	return cmd
}

func (a *Group) sign(ctx context.Context, args []string, f signFlags, out *signResult) error {
	s, err := a.selectAtoms(args)
	if err != nil {
		return err
	}
	signers, err := a.SignersFor(ctx, s, f.keys)
	if err != nil {
		return err
	}
	batch.Write(s.Items, a.Progress("signing", len(s.Items)), func(it batch.Item) catalog.Result {
		return it.Catalog.Sign(ctx, it.Target, signers, catalog.SignOptions{Force: f.force})
	})
	batch.ExcuseRepeats(s.Items)
	defer a.warnOfGitConversion(s.Items)
	return a.ShowResults(s, &out.AtomsResult, "signed", func(r *catalog.Result) string {
		if !r.Changed {
			return "already " + app.SignedBy(r)
		}
		return app.SignedBy(r)
	})
}

func (a *Group) warnOfGitConversion(items []batch.Item) {
	var signed []string
	for _, it := range items {
		if it.Result.Changed {
			signed = append(signed, it.Target.Path)
		}
	}
	a.Warn(gitattr.Check(signed)...)
}
