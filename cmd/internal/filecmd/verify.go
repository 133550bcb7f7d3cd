package filecmd

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/selection"
	"github.com/keyturn/keyturn/cmd/internal/verifycmd"
	"github.com/keyturn/keyturn/trust"
)

type verifyFlags struct {
	verifycmd.Flags
	trust string
}

// VerifyCommand returns "keyturn verify".
func (a *Group) VerifyCommand() *cobra.Command {
	var f verifyFlags
	cmd := &cobra.Command{
		Use:   "verify [PATH...]",
		Short: "Verify files, atoms, artifacts or ledgers, offline",
		Long: `Verify rehashes each file or atom and checks that a quorum of the catalog's keys signed it,
or that the key history seals it. A file that the history withdraws always fails.

Without --pin it trusts the keys that lie beside the files. With the pin that
"keyturn init" printed, it trusts only keys that descend from it. "keyturn pins add"
keeps a pin by name, with its history.

With --checksums, each PATH must be in that signed list, at its path and with its hash.
Without a PATH, every listed file is checked. A PATH of - is standard input.

With --trust, each PATH is an artifact, a pack or a ledger.`,
		Example: `  keyturn verify app.tar.gz
  keyturn verify compositions
  keyturn verify app.tar.gz --history ATOMS.history.jsonl --pin sha256:...
  keyturn verify linux/app --checksums SHA256SUMS --pin sha256:...
  keyturn verify - --name app.tar.gz --signature app.sig --pin sha256:... < download`,
	}
	cmd.RunE = app.Handle(a.App, func(ctx context.Context, args []string, out *verifycmd.Result) error {
		if f.trust != "" {
			return a.verifyTrusted(ctx, args, f)
		}
		if len(args) == 1 && f.Pin == "" && f.PipelineFlags == (selection.PipelineFlags{}) && f.Checksums == "" {
			if err := needsTrust(args[0]); err != nil {
				return err
			}
		}
		return verifycmd.Verifier{Worker: a.worker(), HoldsKey: a.holdsKey}.Verify(args, f.Flags, out)
	})
	f.AddTo(cmd.Flags())
	cmd.Flags().StringVar(&f.trust, "trust", "", "verify artifacts and ledgers, under the keys of this JWK Set `FILE`")
	return cmd
}

// holdsKey reports whether the user has a key of a catalog or, if that is nil, any key.
func (a *Group) holdsKey(c *catalog.Catalog) bool {
	held, _ := a.HeldKeys() // it decides only the wording of a hint
	if c == nil {
		return len(held) > 0
	}
	return slices.ContainsFunc(c.Policy().Keys(), func(k trust.Key) bool {
		_, isHeld := held[k.Fingerprint]
		return isHeld
	})
}
