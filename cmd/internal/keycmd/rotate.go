package keycmd

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/trust"
)

type rotateFlags struct {
	newKeyFlags
	keys     []string
	reason   string
	holder   string
	agree    string
	out      string
	commit   bool
	dryRun   bool
	noResign bool
	noSeal   bool
}

type rotateResult struct {
	Key    string      `json:"key"` // the new one
	OldKey string      `json:"old_key"`
	Uses   []trust.Use `json:"uses,omitempty"` // of a service key
	changeResult
	Resign   []string `json:"resign"`   // what the new key is to sign
	Resigned []string `json:"resigned"` // what this run signed
	Altered  []string `json:"altered"`  // what is left alone because the old signature fails
	Commit   string   `json:"commit,omitzero"`
	releasesResult
	reviewResult
}

func (a *Group) rotateCommand() *cobra.Command {
	var f rotateFlags
	cmd := &cobra.Command{
		Use:   "rotate KEY",
		Short: "Replace a catalog's key, and re-sign what depended on it",
		Long: `Rotate makes a new key in the same backend and role, revokes the old one, re-signs the atoms and
files that would lose their quorum, and adds a changelog entry. The pin stays the same.
It seals the recorded files, commits and tags that the old key signed, so that their published
copies stay valid.

If it is cut off, or has to wait for other maintainers, run the same command again.
With --reason compromised it re-signs and seals nothing until you have seen the list and agreed.

If the old key's backend is gone, have another of your keys approve the change with --key, and
say where the new key goes with --backend.

To rotate an offline root, give its file with --key, and a new file for its successor with --out.

For a service key it makes a key with the same uses and scope, revokes the old one in the same record,
and says what is left to do for each use.`,
		Example: `  keyturn keys rotate release --dry-run
  keyturn keys rotate release --commit
  keyturn keys rotate release --reason compromised
  keyturn keys rotate release --key spare --backend file
  keyturn keys rotate key-91be44d0a6c7f213 --key root.age --out next.age`,
		Args: cobra.ExactArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *rotateResult) error {
			return a.rotate(ctx, args[0], f, out)
		}),
	}
	f.add(cmd)
	addHolderFlag(cmd, &f.holder)
	cmd.Flags().Lookup("holder").Usage += " (default: the old key's)"
	cmd.Flags().Lookup("backend").Usage = "`URI` of the backend for the new key (default: the old key's)"
	app.AddKeysFlag(cmd, &f.keys)
	cmd.Flags().Lookup("key").Usage = "approve the change with `KEY` alone, an id or a local name; may be repeated"
	cmd.Flags().StringVar(&f.out, "out", "", "keep the new key in the encrypted `FILE` alone, to be stored offline")
	cmd.MarkFlagsMutuallyExclusive("backend", "out")
	cmd.Flags().StringVar(&f.reason, "reason", "", "`REASON`: retired (the default), compromised or lost")
	cmd.Flags().BoolVar(&f.commit, "commit", false, "make one git commit of the rotation's files, signed by the new key")
	cmd.Flags().BoolVar(&f.dryRun, "dry-run", false, "print the plan and change nothing")
	cmd.Flags().StringVar(&f.agree, "agree", "", "after a compromise, agree to the reviewed list that `TOKEN` stands for")
	cmd.Flags().BoolVar(&f.noResign, "no-resign", false, "finish without re-signing anything")
	cmd.Flags().BoolVar(&f.noSeal, "no-seal", false,
		"seal nothing: published releases then fail, and earlier verifiers keep working")
	return cmd
}

func (a *Group) rotateOptions(f rotateFlags) (opts maintain.RotateOptions, err error) {
	opts = maintain.RotateOptions{
		NewKey:    a.successorSource(f.backend),
		Agreement: a.Agreement(f.agree),
		Holder:    f.holder,
		NoSeal:    f.noSeal,
		NoResign:  f.noResign,
		Commit:    f.commit,
		DryRun:    f.dryRun,
	}
	opts.Algorithm, _, err = f.parse()
	if err != nil {
		return opts, err
	}
	opts.Expires, err = optionalExpiry(f.expires)
	if err != nil || f.reason == "" {
		return opts, err
	}
	opts.Reason, err = trust.ParseAnyReason(f.reason)
	return opts, err
}

func (a *Group) rotate(ctx context.Context, ref string, f rotateFlags, out *rotateResult) error {
	opts, err := a.rotateOptions(f)
	if err != nil {
		return err
	}
	holder, err := a.currentHolder(nil)
	if err != nil {
		return err
	}
	holder.Confirm = a.showSealsAndGoOn
	opts.Approvers, err = a.namedSigners(holder.Root, f.keys)
	if err != nil {
		return err
	}
	old, err := a.catalogKey(holder, ref)
	if err != nil {
		return err
	}
	out.OldKey = old.ID
	if old.Role == trust.Service {
		holder.Confirm = a.showAndGoOn
	}
	if f.out != "" {
		if err := a.rotateIntoFile(holder, old, f.out, &opts); err != nil {
			return err
		}
	}

	var notRetired error // which stops no other step
	opts.Replaced = func(r maintain.Rotation) {
		if r.Reason == trust.Compromised {
			notRetired = a.Retire(ctx, r.Old.Fingerprint)
		}
		a.showReplacement(r, f.out)
	}
	rotation, err := holder.Rotate(ctx, old.ID, opts)
	out.describe(rotation)
	if rotation.Stage == maintain.NotStarted {
		err = hintAtAnotherBackend(err, f)
	}
	if a.isOfflineRoot(old) {
		err = a.adviseOnOfflineRoot(rotation, err)
	}
	switch {
	case err != nil && (f.dryRun || old.Role == trust.Service):
		return err
	case old.Role == trust.Service:
		a.showServiceRotation(rotation, f.dryRun, &out.changeResult)
	case f.dryRun:
		return a.showPlan(holder.Root, rotation, f)
	case rotation.Stage == maintain.AwaitsApproval:
		a.showOutcome(rotation.Outcome, &out.changeResult)
		a.Say("Once it is approved, run this command again to re-sign with the new key, %s.", rotation.New.Label())
	default:
		a.showProgress(holder.Root, rotation, f, len(out.Resigned))
	}
	return errors.Join(err, notRetired)
}

func (out *rotateResult) describe(r maintain.Rotation) {
	out.set(r.Outcome)
	out.Key = r.New.ID
	out.Uses = r.Uses
	out.Resign = app.Paths(r.ToResign)
	out.Altered = app.Paths(r.Altered)
	out.releasesResult = newReleasesResult(r.ReleaseReport)
	out.reviewResult = newReviewResult(r.Review)
	out.Commit = r.Commit
	for _, item := range r.Resigned {
		if item.Result.Valid {
			out.Resigned = append(out.Resigned, item.Result.Path)
		}
	}
}

func (a *Group) showReplacement(r maintain.Rotation, offlineFile string) {
	if r.Repeat {
		return
	}
	a.Say("Key %s is revoked (%s) and replaced by %s. The pin is unchanged.", r.Old.Label(), r.Reason, r.New.Label())
	if entry, err := a.Store.Find(r.New.Fingerprint); err == nil {
		a.Say("The new key is stored as %s.", entry.Name)
	} else if offlineFile != "" {
		a.Say("The new key is kept only in %s.", offlineFile)
	}
}

// showProgress prints the steps after the key's replacement, as far as they came.
func (a *Group) showProgress(root string, r maintain.Rotation, f rotateFlags, resigned int) {
	a.showReleases(r.ReleaseReport)
	var failures []*fault.Error
	for i := range r.Resigned {
		if item := &r.Resigned[i]; !item.Result.Valid {
			a.ShowFailure(item.Target.Path, &item.Result)
			failures = append(failures, item.Result.Errors...)
		}
	}
	_ = a.Shown(failures) // the rotation's error holds the same ones

	finishedNow := r.Stage == maintain.Announced && !r.Repeat
	leftUnsigned := f.noResign && len(r.ToResign) > 0
	if len(r.Resigned) > 0 || finishedNow && !leftUnsigned {
		a.Say("Re-signed %s.", text.Count(resigned, "item"))
	}
	if r.SealRecord != nil && !r.SealRecord.Complete {
		a.Say("Once the seals are approved, run this command again to finish the rotation.")
	}
	if finishedNow {
		a.Say("Announced in %s.", r.Changelog)
	}
	if r.Commit != "" {
		git := "git"
		if root != "." {
			git += " -C " + text.ShellPath(root)
		}
		a.Say("Committed as %.12s. Git hosts show it as unverified; to check it, run:", r.Commit)
		a.Say("  %s -c gpg.x509.program=keyturn verify-commit %.12s", git, r.Commit)
	}
}

func (a *Group) showPlan(root string, r maintain.Rotation, f rotateFlags) error {
	if r.Stage == maintain.NotStarted {
		c, err := catalog.Open(root, catalog.Options{})
		if err != nil {
			return err
		}
		a.Say("Would make a new %s key and register it as %s.", r.Algorithm, r.Old.Role)
		a.Say("Would revoke %s (%s); the record needs %s.", r.Old.Label(), r.Reason, c.Policy().Rules().ForHistory())
	} else {
		a.Say("Key %s has been rotated to %s.", r.Old.Label(), r.New.Label())
	}
	toResign := r.ToResign
	if f.noResign {
		toResign = nil
	}
	a.Say("Would re-sign %s.", text.Count(len(toResign), "item"))
	for _, item := range toResign {
		a.Say("  %s", item.Target.Path)
	}
	if r.Review.Token != "" && len(toResign) > 0 && len(r.Sealed) == 0 {
		a.Say("Once you have reviewed them, agree with: --agree %s", r.Review.Token)
	}
	if err := a.showPlannedSeals(root, r.Sealed, r.Review); err != nil {
		return err
	}
	a.showReleases(r.ReleaseReport)
	a.Say("Would announce it in %s.", r.Changelog)
	if f.commit {
		a.Say("Would commit those files, signed by the new key.")
	}
	return nil
}
