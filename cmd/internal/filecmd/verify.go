package filecmd

import (
	"context"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/batch"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

type verifyFlags struct {
	catalog.VerifyOptions
	pin, history, at, trust string
	pinned                  bool // --pin was given, even if empty
}

type verifyResult struct {
	app.AtomsResult
	Pinned   bool     `json:"pinned"`
	Unsigned []string `json:"unsigned,omitempty"`
}

func (a *Group) VerifyCommand() *cobra.Command {
	var f verifyFlags
	cmd := &cobra.Command{
		Use:   "verify [PATH...]",
		Short: "Verify files, atoms, artifacts or ledgers, offline",
		Long: `Verify rehashes each file or atom and checks that a quorum of the catalog's keys signed it.

Without --pin it trusts the keys that lie beside the files. With the pin that
"keyturn init" printed, it trusts only keys that descend from it.

With --trust, each PATH is an artifact, a pack or a ledger.`,
		Example: "  keyturn verify app.tar.gz\n  keyturn verify compositions\n  keyturn verify app.tar.gz --history ATOMS.history.jsonl --pin sha256:...",
	}
	cmd.RunE = app.Handle(a.App, func(ctx context.Context, args []string, out *verifyResult) error {
		f.pinned = cmd.Flags().Changed("pin")
		if cmd.Flags().Changed("trust") {
			return a.verifyTrusted(ctx, args, f)
		}
		if len(args) == 1 && !f.pinned && f.Name == "" {
			if err := needsTrust(args[0]); err != nil {
				return err
			}
		}
		return a.verify(args, f, out)
	})
	cmd.Flags().StringVar(&f.pin, "pin", "", "trust only the key history that starts at `PIN`")
	cmd.Flags().StringVar(&f.trust, "trust", "", "verify artifacts and ledgers, under the keys of this JWK Set `FILE`")
	cmd.Flags().StringVar(&f.history, "history", "", "read the key history from `FILE`")
	cmd.Flags().StringVar(&f.Name, "name", "", "the `NAME` that a renamed file was signed under")
	cmd.Flags().StringVar(&f.at, "at", "", "judge expiry as of `TIME` (a compromised key never counts, nor any revoked key of a catalog)")
	cmd.Flags().BoolVar(&f.Strict, "strict", false, "also fail on a signature that does not count, and on unsigned files in a folder")
	return cmd
}

func (f verifyFlags) options() (opts catalog.Options, err error) {
	if f.pinned {
		if opts, err = app.PinOptions(f.pin); err != nil {
			return opts, err
		}
	}
	opts.History = f.history
	opts.At, err = app.ParseTimeFlag("at", f.at)
	return opts, err
}

func (a *Group) verify(args []string, f verifyFlags, out *verifyResult) error {
	opts, err := f.options()
	if err != nil {
		return err
	}
	s, err := a.SelectTargets(args, opts, fault.New(fault.Verification, "nothing-to-verify", "there is no atom and no signed file in this folder").
		WithHint("a file's signature lies beside it, in FILE.ktsig"), false)
	if err != nil {
		return err
	}
	for _, c := range s.Catalogs {
		if err := c.Check(); err != nil {
			return err
		}
	}
	if f.Name != "" && (len(s.Items) > 1 || len(s.Items) == 1 && s.Items[0].Target.Kind != catalog.File) {
		return app.Usage("--name goes with one plain file")
	}
	if f.Strict {
		s.Items, s.Unsigned = append(s.Items, s.Unsigned...), nil
	}
	batch.Read(s.Items, a.Progress("verifying", len(s.Items)), func(it batch.Item) catalog.Result {
		return it.Catalog.Verify(it.Target, f.VerifyOptions)
	})
	err = a.ShowResults(s, &out.AtomsResult, "verified", app.SignedBy)
	for _, it := range s.Unsigned {
		out.Unsigned = append(out.Unsigned, it.Target.Path)
	}
	if len(s.Unsigned) > 0 {
		a.Alert(fault.New(fault.Verification, "unsigned-files", "%s without a signature went unchecked: %s", app.Count(len(s.Unsigned), "file"), describeUnsigned(s.Unsigned)))
	}
	if out.Pinned = f.pinned; !f.pinned && slices.ContainsFunc(s.Items, func(it batch.Item) bool { return it.Result.Valid }) {
		for _, c := range s.Catalogs {
			a.Note("note: nothing was pinned, so the keys of %s were taken as found in %s; --pin holds them to a known origin", c.Policy().Name(), c.Root())
		}
	}
	return err
}

// describeUnsigned lists the first few files, and says what left those that are litter.
func describeUnsigned(items []batch.Item) string {
	items = items[:min(len(items), app.FewNames+1)]
	names := make([]string, len(items))
	for i, it := range items {
		names[i] = it.Target.Path
		inCatalog := strings.TrimPrefix(it.Target.Path, it.Catalog.Root())
		if origin, isLitter := mishap.Litter(filepath.ToSlash(inCatalog)); isLitter {
			names[i] += " (left by " + origin + ")"
		}
	}
	return app.FirstFew(names)
}
