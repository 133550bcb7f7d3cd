package filecmd

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

type verifyFlags struct {
	catalog.VerifyOptions
	pin, history, at, trust string
	pinned                  bool // --pin was given, even if empty
	noMemory                bool
}

type verifyResult struct {
	atomsResult
	Pinned   bool     `json:"pinned"`
	Unsigned []string `json:"unsigned,omitempty"`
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

With --trust, each PATH is an artifact, a pack or a ledger.`,
		Example: `  keyturn verify app.tar.gz
  keyturn verify compositions
  keyturn verify app.tar.gz --history ATOMS.history.jsonl --pin sha256:...`,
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
	cmd.Flags().StringVar(&f.pin, "pin", "", "trust only the key history with this `PIN`: the digest of a record, or a name")
	cmd.Flags().BoolVar(&f.noMemory, core.NoMemoryFlag, false,
		"read and write nothing in your home; any history as new as the pin is then accepted")
	cmd.Flags().StringVar(&f.trust, "trust", "", "verify artifacts and ledgers, under the keys of this JWK Set `FILE`")
	cmd.Flags().StringVar(&f.history, "history", "", "read the key history from `FILE`")
	cmd.Flags().StringVar(&f.Name, "name", "", "the `NAME` that a renamed file was signed under")
	cmd.Flags().StringVar(&f.at, "at", "",
		"judge expiry as of `TIME` (a compromised key never counts, nor any revoked key of a catalog)")
	cmd.Flags().BoolVar(&f.Strict, "strict", false,
		"also fail on a signature that does not count, and on unsigned files in a folder")
	return cmd
}

func (a *Group) catalogOptions(f verifyFlags) (opts catalog.Options, err error) {
	switch {
	case f.pinned && f.noMemory:
		opts.Pin, err = core.ParsePin(f.pin)
		if err != nil {
			return opts, fault.From(err, fault.Usage, "bad-digest").
				WithHint("with --no-memory the pin must be a digest, since names are kept in the home")
		}
	case f.pinned:
		opts, err = a.PinOptions(f.pin)
		if err != nil {
			return opts, err
		}
	}
	opts.History = f.history
	opts.At, err = core.ParseTimeFlag("at", f.at)
	return opts, err
}

func (a *Group) verify(paths []string, f verifyFlags, out *verifyResult) error {
	s, err := a.selectToVerify(paths, f)
	if err != nil {
		return err
	}
	items := a.runOnEach(s, "verifying", func(c *catalog.Catalog, t catalog.Target) catalog.Result {
		return c.Verify(t, f.VerifyOptions)
	})
	failures := a.showResults(s, items, wording{done: "verified", summary: describeVerified}, &out.atomsResult)
	a.warnOfUnsigned(s.unsigned, out)

	out.Pinned = f.pinned
	if f.pinned && f.noMemory {
		a.Note("note: with --no-memory, an old or forked history that has the pinned record is not noticed, " +
			"nor any revocation that it lacks; pin the newest record that you know")
	}
	if !f.pinned && slices.ContainsFunc(items, func(it maintain.Item) bool { return it.Result.Valid }) {
		for _, c := range s.catalogs {
			a.Note("note: nothing was pinned, so the keys of %s were taken as found in %s; "+
				"pass --pin to check that they are the publisher's", c.Policy().Name(), c.Root())
		}
	}
	return failures
}

// describeVerified says what a target passed by.
func describeVerified(r *catalog.Result) string {
	switch {
	case r.Sealed == 0:
		return signedBy(r)
	case len(r.MissingWithout("")) == 0:
		return fmt.Sprintf("%s; sealed in record %d of the key history", signedBy(r), r.Sealed)
	}
	return fmt.Sprintf("sealed in record %d of the key history; %s", r.Sealed, core.DescribeSigners(r))
}

func (a *Group) selectToVerify(paths []string, f verifyFlags) (*selection, error) {
	opts, err := a.catalogOptions(f)
	if err != nil {
		return nil, err
	}
	empty := fault.New(fault.Verification, "nothing-to-verify", "there is no atom and no signed file in this folder").
		WithHint("a file's signature lies beside it, in FILE.ktsig")
	q := query{options: opts, ifEmpty: empty}
	s, err := a.selectTargets(paths, q)
	if err == nil && opts.Kept != "" && s.checkOneHistory() != nil {
		s, err = a.selectTargets(paths, q) // a later path has brought a newer history, which is now kept
	}
	if err == nil && f.pinned {
		err = s.checkOneHistory()
	}
	if err != nil {
		return nil, err
	}
	for _, c := range s.catalogs { // said once, and not for each target
		if err := c.Check(); err != nil {
			return nil, err
		}
	}
	isOneFile := len(s.targets) == 1 && s.targets[0].target.Kind == catalog.File
	if f.Name != "" && len(s.targets) > 0 && !isOneFile {
		return nil, core.Usage("--name goes with one plain file")
	}
	if f.Strict { // each of them fails
		s.targets = append(s.targets, s.unsigned...)
		s.unsigned = nil
	}
	return s, nil
}

// warnOfUnsigned lists the first few files that went unchecked, and says what left
// those that are litter.
func (a *Group) warnOfUnsigned(unsigned []located, out *verifyResult) {
	if len(unsigned) == 0 {
		return
	}
	for _, l := range unsigned {
		out.Unsigned = append(out.Unsigned, l.target.Path)
	}
	names := slices.Clone(out.Unsigned)
	for i, l := range unsigned[:min(len(unsigned), text.Few)] {
		inCatalog := strings.TrimPrefix(l.target.Path, l.catalog.Root())
		if origin, isLitter := mishap.Litter(filepath.ToSlash(inCatalog)); isLitter {
			names[i] += " (left by " + origin + ")"
		}
	}
	a.Alert(fault.New(fault.Verification, "unsigned-files", "%s without a signature went unchecked: %s",
		text.Count(len(unsigned), "file"), text.FirstFew(names)))
}
