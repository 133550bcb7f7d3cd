package filecmd

import (
	"context"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/selection"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

type signFlags struct {
	selection.PipelineFlags
	checksums string
	keys      []string
	force     bool
	missing   bool
	noRecord  bool
	agree     string
}

type signResult struct {
	selection.Results
	Review []string `json:"review,omitempty"` // what only a compromised key had signed
	Token  string   `json:"token,omitzero"`   // for --agree
}

// SignCommand returns "keyturn sign".
func (a *Group) SignCommand() *cobra.Command {
	var f signFlags
	cmd := &cobra.Command{
		Use:   "sign PATH...",
		Short: "Sign files, atoms or folders of atoms",
		Long: `Sign writes a plain file's signature to FILE.ktsig, and an atom's into its atom.toml.
It keeps a copy of a plain file's signatures in the catalog's .atoms/signed, so that a later
rotation can seal the file once it is gone from the disk. Commit that folder.

A PATH of - is standard input, and --digest stands in for content that is not at hand; both
need --name. With --checksums, sign lists the PATHs in sha256sum's form and signs that one list.
Without a PATH it signs a list that exists, whichever tool wrote it.

Without --key it uses the keys.default_key setting, else your first key that counts in
the catalog. With --missing it signs only what lacks its quorum, is unchanged since a
registered key signed it, and needs a role that one of your keys has. If that key is
compromised, it first lists the items and asks for your agreement.`,
		Example: `  keyturn sign app.tar.gz
  keyturn sign compositions --key release --key docs
  keyturn sign --checksums dist/SHA256SUMS dist
  git archive HEAD | tee src.tar | keyturn sign - --name src.tar
  keyturn sign --digest sha256:9f86d0... --name image.tar --signature image.sig
  keyturn sign --missing`,
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *signResult) error {
			switch {
			case f.missing && f.force:
				return core.Usage("--missing and --force exclude each other")
			case f.missing && (f.checksums != "" || f.PipelineFlags != selection.PipelineFlags{}):
				return core.Usage("--missing finds what to sign by itself").
					WithHint("leave out --checksums, --name, --digest and --signature")
			case f.missing:
				return a.signMissing(ctx, args, f, out)
			case f.agree != "":
				return core.Usage("--agree goes with --missing")
			case f.checksums != "":
				return a.signList(ctx, args, f, out)
			case f.PipelineFlags != selection.PipelineFlags{}:
				return a.signDetached(ctx, args, f, out)
			case len(args) == 0:
				return core.Usage("name a file, an atom or a folder of atoms to sign").
					WithHint("for example: keyturn sign app.tar.gz")
			}
			return a.sign(ctx, args, f, out)
		}),
	}
	app.AddKeysFlag(cmd, &f.keys)
	cmd.Flags().StringVar(&f.checksums, "checksums", "", "sign one checksum `LIST` of the PATHs, which binds their folders too")
	cmd.Flags().StringVar(&f.Name, "name", "", "sign under this `NAME`, in place of the file's own")
	cmd.Flags().StringVar(&f.Digest, "digest", "", "with --name, sign this `SHA256` in place of a file")
	cmd.Flags().StringVar(&f.Signature, "signature", "", "write the signatures to `FILE`, or to standard output for -")
	cmd.Flags().BoolVar(&f.force, "force", false, "replace your earlier signature, also of content that has changed")
	cmd.Flags().BoolVar(&f.missing, "missing", false, "sign just what lacks its quorum (by default, in the whole catalog)")
	cmd.Flags().StringVar(&f.agree, "agree", "", "with --missing, agree to the reviewed list that `TOKEN` stands for")
	cmd.Flags().BoolVar(&f.noRecord, "no-record", false,
		"leave a private or throwaway file out of the signing record, so that no seal publishes its name")
	return cmd
}

func (a *Group) sign(ctx context.Context, paths []string, f signFlags, out *signResult) error {
	return a.signWith(paths, f.keys, signedWording, &out.Results,
		func(holder *maintain.Holder, targets []catalog.Target) ([]maintain.Item, error) {
			items, err := holder.Sign(ctx, targets, a.signOptions(f))
			a.noteNewSigningRecord(holder.Root, items)
			return items, err
		})
}

var signedWording = selection.Wording{Done: "signed", Summary: describeSigning}

func describeSigning(r *catalog.Result) string {
	if r.Listed > 0 {
		return "lists " + text.Count(r.Listed, "file") + ", " + already(r, selection.SignedBy(r))
	}
	return already(r, selection.SignedBy(r))
}

func (a *Group) signOptions(f signFlags) catalog.SignOptions {
	return catalog.SignOptions{Force: f.force, NoRecord: f.noRecord || a.Settings.NoSigningRecord}
}

func (a *Group) noteNewSigningRecord(root string, items []maintain.Item) {
	if record, isNew := newSigningRecord(root, items); isNew {
		a.Note("note: a copy of each file's signatures is now kept in %s. Commit that folder, so that these "+
			"releases stay valid when the key is rotated. "+
			"Do not ship it: an earlier keyturn takes it for unsigned files.", record)
	}
}

// newSigningRecord returns the folder of the signing record, and whether it holds nothing
// but the copies that signing these items has just made.
func newSigningRecord(root string, items []maintain.Item) (dir string, isNew bool) {
	made := 0
	for i := range items {
		if r := &items[i].Result; r.Recorded != "" && r.Changed {
			dir = filepath.Dir(r.Recorded)
			made++
			if r.Listed > 0 { // a list's content is kept too
				made++
			}
		}
	}
	if made == 0 {
		return "", false
	}
	if !filepath.IsAbs(dir) {
		dir = filepath.Join(root, dir)
	}
	folder, err := os.Open(dir)
	if err != nil {
		return "", false
	}
	defer folder.Close()
	names, _ := folder.Readdirnames(made + 1) // at worst, the note is given again
	return dir, len(names) <= made
}

// signWith is the frame of sign and publish: it finds the targets and the keys, calls
// sign, and prints the results.
func (a *Group) signWith(paths, keyRefs []string, words selection.Wording, out *selection.Results,
	sign func(*maintain.Holder, []catalog.Target) ([]maintain.Item, error),
) error {
	s, err := a.worker().SelectAtoms(paths)
	if err != nil {
		return err
	}
	c, targets, err := s.InOneCatalog()
	if err != nil {
		return err
	}
	if len(targets) == 0 { // no key is needed to say why
		return a.showSigned(s, nil, words, out)
	}
	entries, err := a.ChooseKeys(c, keyRefs)
	if err != nil {
		return err
	}
	items, err := sign(a.Holder(c.Root(), a.LockedSigners(entries...)), targets)
	if err != nil {
		return err
	}
	return a.showSigned(s, items, words, out)
}

func (a *Group) signMissing(ctx context.Context, paths []string, f signFlags, out *signResult) error {
	if len(paths) == 0 {
		root, err := a.FindRoot(".")
		if err != nil {
			return err
		}
		paths = []string{root}
	}
	empty := fault.New(fault.Malformed, "no-atoms", "there is no atom and no signed file in this folder")
	s, err := a.worker().Select(paths, selection.Query{IfEmpty: empty})
	if err != nil {
		return err
	}
	c, targets, err := s.InOneCatalog()
	if err != nil {
		return err
	}
	entries, err := a.ChooseKeys(c, f.keys)
	if err != nil {
		return err
	}
	if len(f.keys) == 0 { // any of the user's keys may be the one that is missing
		entries, err = a.UsableKeys(c)
		if err != nil {
			return err
		}
	}

	holder := a.Holder(c.Root(), a.LockedSigners(entries...))
	mending, err := holder.SignMissing(ctx, targets, a.Agreement(f.agree))
	out.Review = app.Paths(mending.Review.Items)
	out.Token = mending.Review.Token
	if err != nil {
		return err
	}
	if len(mending.Signed) == 0 {
		a.Say("Nothing lacks a signature that you can give.")
	}
	return a.showSigned(s, mending.Signed, selection.Wording{Done: "signed", Summary: selection.SignedBy}, &out.Results)
}
