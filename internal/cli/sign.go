package cli

import (
	"context"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/batch"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/trust"
)

func (a *app) signCommand() *cobra.Command {
	var refs []string
	var force, missing bool
	cmd := &cobra.Command{
		Use:   "sign PATH...",
		Short: "Sign files, atoms or folders of atoms",
		Long: `Sign writes a plain file's signature to FILE.ktsig, and an atom's into its atom.toml.

Without --key it uses the keys.default_key setting, else your first key that counts in
the catalog. With --missing it signs only what lacks its quorum, is unchanged since a
registered key signed it, and needs a role that one of your keys has.`,
		Example: "  keyturn sign app.tar.gz\n  keyturn sign compositions --key release --key docs\n  keyturn sign --missing",
		RunE: handle(a, func(ctx context.Context, args []string, out *atomsResult) error {
			switch {
			case missing && force:
				return usage("--missing and --force exclude each other")
			case missing:
				return a.signMissing(ctx, args, refs, out)
			case len(args) == 0:
				return usage("name a file, an atom or a folder of atoms to sign").WithHint("for example: keyturn sign app.tar.gz")
			}
			return a.sign(ctx, args, refs, force, out)
		}),
	}
	addKeysFlag(cmd, &refs)
	cmd.Flags().BoolVar(&force, "force", false, "replace your earlier signature, also of content that has changed")
	cmd.Flags().BoolVar(&missing, "missing", false, "sign just what lacks its quorum (by default, in the whole catalog)")
	return cmd
}

func (a *app) sign(ctx context.Context, args, refs []string, force bool, out *atomsResult) error {
	s, err := a.selectAtoms(args)
	if err != nil {
		return err
	}
	signers, err := a.signersFor(ctx, s, refs)
	if err != nil {
		return err
	}
	batch.Write(s.items, a.progress("signing", len(s.items)), func(it batch.Item) catalog.Result {
		return it.Catalog.Sign(ctx, it.Target, signers, catalog.SignOptions{Force: force})
	})
	// Signing twice is an error only if it is all that the run did, so that a run
	// which was cut off can be finished by repeating it.
	if slices.ContainsFunc(s.items, func(it batch.Item) bool { return it.Result.Changed }) {
		for i := range s.items {
			if r := &s.items[i].Result; len(r.Errors) == 1 && r.Errors[0].Code == "already-signed" {
				r.Valid, r.Errors = true, nil
			}
		}
	}
	return a.showResults(s, out, "signed", func(r *catalog.Result) string {
		if !r.Changed {
			return "already " + signedBy(r)
		}
		return signedBy(r)
	})
}

func (a *app) signMissing(ctx context.Context, args, refs []string, out *atomsResult) error {
	if len(args) == 0 {
		root, err := a.findRoot(".")
		if err != nil {
			return err
		}
		args = []string{root}
	}
	s, err := a.selectTargets(args, catalog.Options{}, fault.New(fault.Malformed, "no-atoms", "there is no atom and no signed file in this folder"), false)
	if err != nil {
		return err
	}
	c, err := s.one()
	if err != nil {
		return err
	}
	entries, err := a.chooseKeys(c, refs)
	if err == nil && len(refs) == 0 {
		entries, err = a.usableKeys(c)
	}
	if err != nil {
		return err
	}
	batch.Inspect(s.items, a.progress)
	s.items = a.mendable(s.items, entries)
	if err := a.reviewSuspects(s.items); err != nil {
		return err
	}
	signers := map[string]key.Signer{}
	for _, it := range s.items {
		for _, entry := range helpers(it, entries) {
			if signers[entry.Name], err = a.store.Signer(ctx, entry); err != nil {
				return err
			}
		}
	}
	batch.Write(s.items, a.progress("signing", len(s.items)), func(it batch.Item) catalog.Result {
		var chosen []key.Signer
		for _, entry := range helpers(it, entries) {
			chosen = append(chosen, signers[entry.Name])
		}
		return c.Sign(ctx, it.Target, chosen, catalog.SignOptions{Force: true, Subject: it.Result.Subject})
	})
	if len(s.items) == 0 {
		a.say("Nothing lacks a signature that you can give.")
	}
	return a.showResults(s, out, "signed", signedBy)
}

// mendable keeps the items that the keys can bring nearer to quorum. It warns of
// those that no registered key vouches for, which need a person's review.
func (a *app) mendable(items []batch.Item, entries []keystore.Entry) []batch.Item {
	vouched := func(it batch.Item) bool {
		return slices.ContainsFunc(it.Result.Signatures, func(s catalog.Signature) bool { return s.Intact })
	}
	unvouched := batch.Filter(items, func(it batch.Item) bool { return !it.Result.Valid && !vouched(it) })
	if unvouched != nil {
		a.warn(fault.New(fault.Verification, "not-vouched", "left alone, being unsigned, changed since signing or malformed: %s", someNames(unvouched)).
			WithHint("keyturn verify says which; review them, then sign them by name"))
	}
	return batch.Filter(items, func(it batch.Item) bool { return vouched(it) && helpers(it, entries) != nil })
}

// reviewSuspects warns of the items that only a compromised key has signed, and
// on a terminal asks whether to go on.
func (a *app) reviewSuspects(items []batch.Item) error {
	suspect := batch.Filter(items, func(it batch.Item) bool {
		return !slices.ContainsFunc(it.Result.Signatures, func(s catalog.Signature) bool {
			return s.Intact && !strings.HasPrefix(s.Detail, string(trust.Compromised))
		})
	})
	if suspect == nil {
		return nil
	}
	a.alert(fault.New(fault.Verification, "only-compromised", "only a compromised key had signed %s", someNames(suspect)).
		WithHint("its thief could have too; compare them with a copy that you trust before you release them"))
	if interactive() && !a.confirmReviewed(suspect) {
		return fault.New(fault.Signing, "review-needed", "nothing was signed").WithHint("remove what is not yours and run the same command again")
	}
	return nil
}

// helpers returns as many of the keys as the item's quorum can use.
func helpers(it batch.Item, entries []keystore.Entry) (chosen []keystore.Entry) {
	for _, need := range it.Result.Missing {
		for _, entry := range entries {
			if k, err := it.Catalog.Signer(entry.Public); err == nil && need.Count > 0 && k.Role == need.Role && !it.Result.SignedBy(k.ID) {
				chosen = append(chosen, entry)
				need.Count--
			}
		}
	}
	return chosen
}
