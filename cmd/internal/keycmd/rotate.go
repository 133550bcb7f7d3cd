package keycmd

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/batch"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/gitsign"
	"github.com/keyturn/keyturn/internal/keybook"
	"github.com/keyturn/keyturn/internal/rotation"
	"github.com/keyturn/keyturn/trust"
)

type rotateFlags struct {
	app.NewKeyFlags
	reason, agree            string
	commit, dryRun, noResign bool
}

type rotateResult struct {
	Key    string `json:"key"` // the new one
	OldKey string `json:"old_key"`
	changeResult
	Resign   []string `json:"resign"`         // what the new key is to sign
	Resigned []string `json:"resigned"`       // what this run signed
	Altered  []string `json:"altered"`        // what is left alone because the old signature fails
	Token    string   `json:"token,omitzero"` // for --agree
	Commit   string   `json:"commit,omitzero"`
}

func (a *Group) keysRotateCommand() *cobra.Command {
	var f rotateFlags
	cmd := &cobra.Command{
		Use:   "rotate KEY",
		Short: "Replace a catalog's key, and re-sign what depended on it",
		Long: `Rotate makes a new key in the same backend and role, revokes the old one, re-signs the atoms and
files that would lose their quorum, and adds a changelog entry. The pin stays the same.

If it is cut off, or has to wait for other maintainers, run the same command again.
With --reason compromised it re-signs nothing until you have seen the list and agreed.`,
		Example: "  keyturn keys rotate release --dry-run\n  keyturn keys rotate release --commit\n  keyturn keys rotate release --reason compromised",
		Args:    cobra.ExactArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *rotateResult) error {
			r, b, err := a.newRotation(ctx, args[0], f)
			if err != nil {
				return err
			}
			if out.OldKey = r.Old.ID; f.dryRun {
				return a.planRotation(r, b, f, out)
			}
			return a.rotate(ctx, r, f, out)
		}),
	}
	f.Add(cmd)
	cmd.Flags().Lookup("backend").Usage = "`URI` of the backend for the new key (default: the old key's)"
	cmd.Flags().StringVar(&f.reason, "reason", "", "`REASON`: retired (the default), compromised or lost")
	cmd.Flags().BoolVar(&f.commit, "commit", false, "make one git commit of the rotation's files, signed by the new key")
	cmd.Flags().BoolVar(&f.dryRun, "dry-run", false, "print the plan and change nothing")
	cmd.Flags().StringVar(&f.agree, "agree", "", "after a compromise, re-sign the list that was shown with this `TOKEN`")
	cmd.Flags().BoolVar(&f.noResign, "no-resign", false, "finish without re-signing anything")
	return cmd
}

// newRotation checks all that can be checked before anything is changed.
func (a *Group) newRotation(ctx context.Context, ref string, f rotateFlags) (*rotation.Rotation, *keybook.Book, error) {
	alg, expires, err := f.Parse()
	if err != nil {
		return nil, nil, err
	}
	r := &rotation.Rotation{Now: app.Now(), Algorithm: alg, Backend: f.Backend}
	if f.Expires != "" {
		r.Expires = &expires
	}
	if f.reason != "" {
		if r.Reason, err = trust.ParseAnyReason(f.reason); err != nil {
			return nil, nil, err
		}
		r.Reason = r.Reason.ForCatalog()
	}
	if r.Root, err = a.UseRoot(); err != nil {
		return nil, nil, err
	}
	r.DefaultBackend = a.Settings.DefaultBackend
	b, err := keybook.Load(r.Root, "")
	if err != nil {
		return nil, nil, err
	}
	a.Warn(b.Warnings()...)
	a.checkCurrent(b)
	r.Home, _ = settings.Home() // without one, opening the keystore fails below
	if r.Old, err = a.RegisteredKey(b.Policy(), ref); err != nil {
		return nil, nil, err
	}
	if r.Keys, err = a.Keyring(nil, nil); err != nil {
		return nil, nil, err
	}
	if r.Store = a.Store; f.commit {
		err = gitsign.At(r.Root).Ready(ctx)
	}
	return r, b, err
}

func (a *Group) planRotation(r *rotation.Rotation, b *keybook.Book, f rotateFlags, out *rotateResult) error {
	if err := r.Resume(b.Policy()); err != nil {
		return err
	}
	alg, err := r.NewAlgorithm(b.Policy())
	if err == nil && r.New.ID == "" {
		_, err = r.OldEntry(b)
		err = cmp.Or(b.Ready(), err)
	}
	if err != nil {
		return err
	}
	_, resign, err := a.toResign(r, out)
	if err != nil {
		return err
	}
	if out.Key = r.New.ID; r.New.ID == "" {
		a.Say("Would make a new %s key and register it as %s.", alg, r.Old.Role)
		a.Say("Would revoke %s (%s); the record needs %s.", r.Old.ID, r.Reason, b.Policy().Rules().ForHistory())
	} else {
		a.Say("Key %s has been rotated to %s.", r.Old.ID, r.New.ID)
	}
	if f.noResign {
		resign = nil
	}
	a.Say("Would re-sign %s.", app.Count(len(resign), "item"))
	for _, it := range resign {
		a.Say("  %s", it.Target.Path)
	}
	if out.Token != "" && len(resign) > 0 {
		a.Say("Once you have reviewed them, agree with: --agree %s", out.Token)
	}
	a.Say("Would announce it in %s.", r.Changelog())
	if f.commit {
		a.Say("Would commit those files, signed by the new key.")
	}
	return nil
}

// toResign surveys the catalog and returns all its items and those to re-sign.
func (a *Group) toResign(r *rotation.Rotation, out *rotateResult) (all, resign []batch.Item, err error) {
	if _, all, err = batch.Survey(r.Root, a.Progress); err != nil {
		return nil, nil, err
	}
	if done, err := r.Announced(); done || err != nil {
		return all, nil, err
	}
	resign, altered := r.Plan(all)
	a.warnUnexamined(all)
	out.Resign, out.Altered = app.Paths(resign), app.Paths(altered)
	if r.Reason == trust.Compromised && len(resign) > 0 {
		out.Token = r.Token(all)
	}
	for _, it := range altered {
		a.Warn(fault.New(fault.Verification, "not-resigned", "not re-signed: the signature of %s on it fails", r.Old.ID).At(it.Target.Path, 0))
	}
	return all, resign, nil
}

func (a *Group) rotate(ctx context.Context, r *rotation.Rotation, f rotateFlags, out *rotateResult) (err error) {
	removeLeftovers := r.Sweep()
	defer removeLeftovers()
	change, err := r.ReplaceKey(ctx)
	if err != nil {
		return err
	}
	if out.Key = r.New.ID; change != nil {
		if out.set(change); !change.Complete {
			a.showOutcome(change)
			a.Say("Once it is approved, run this command again to re-sign with the new key, %s.", r.New.ID)
			return nil
		}
	}
	if r.Reason == trust.Compromised {
		notRetired := a.Retire(ctx, r.Old.Fingerprint) // which stops no other step
		defer func() { err = errors.Join(err, notRetired) }()
	}
	announced, err := r.Announced()
	if err != nil {
		return err
	}
	if announced && change == nil {
		a.Warn(fault.New(fault.Usage, "already-rotated", "key %s was rotated to %s before, so no key was made", r.Old.ID, r.New.ID).
			WithHint("to rotate once more, run: keyturn keys rotate %s", r.New.Argument()))
		if !f.commit {
			return nil
		}
		_, all, err := batch.Survey(r.Root, a.Progress)
		if err != nil {
			return err
		}
		return a.commitRotation(ctx, r, all, out)
	}
	a.Say("Key %s is revoked (%s) and replaced by %s. The pin is unchanged.", r.Old.ID, r.Reason, r.New.ID)
	if entry, err := r.Store.Find(r.New.Fingerprint); err == nil {
		a.Say("The new key is stored as %s.", entry.Name)
	}
	all, resign, err := a.toResign(r, out)
	if err != nil {
		return err
	}
	if f.noResign && len(resign) > 0 {
		a.Warn(fault.New(fault.Verification, "not-resigned", "left short of quorum: %s", app.SomeNames(resign)))
	} else if err := a.resign(ctx, r, resign, f.agree, out); err != nil {
		return err
	}
	if err := r.Announce(ctx); err != nil {
		return err
	}
	if a.Say("Announced in %s.", r.Changelog()); !f.commit {
		return nil
	}
	return a.commitRotation(ctx, r, append(all, resign...), out)
}

func (a *Group) commitRotation(ctx context.Context, r *rotation.Rotation, items []batch.Item, out *rotateResult) (err error) {
	if out.Commit, err = r.Commit(ctx, items); out.Commit != "" && err == nil {
		a.Say("Committed as %.12s. Git hosts show it as unverified; to check it, run:", out.Commit)
		git := "git"
		if r.Root != "." {
			git += " -C " + text.ShellPath(r.Root)
		}
		a.Say("  %s -c gpg.x509.program=keyturn verify-commit %.12s", git, out.Commit)
	}
	return err
}

func (a *Group) resign(ctx context.Context, r *rotation.Rotation, items []batch.Item, agree string, out *rotateResult) error {
	if out.Token != "" && !strings.EqualFold(strings.TrimSpace(agree), out.Token) {
		if err := a.askToResign(items, agree, out.Token); err != nil {
			return err
		}
	}
	if err := r.Resign(ctx, items, a.Progress); err != nil {
		return err
	}
	var errs []*fault.Error
	for _, it := range items {
		if it.Result.Valid {
			out.Resigned = append(out.Resigned, it.Result.Path)
			continue
		}
		a.ShowFailure(it.Target, &it.Result)
		errs = append(errs, it.Result.Errors...)
	}
	if a.Say("Re-signed %s.", app.Count(len(out.Resigned), "item")); errs != nil {
		return errors.Join(a.Shown(errs), fault.New(fault.Signing, "quorum-unmet", "%s could not be re-signed", app.Count(len(items)-len(out.Resigned), "item")).
			WithHint("mend that and run the same command again; or finish without them, with --no-resign"))
	}
	return nil
}

func (a *Group) askToResign(items []batch.Item, agree, token string) error {
	if a.ConfirmReviewed(items) {
		return nil
	}
	message := "the key is revoked, but nothing was re-signed"
	if agree != "" {
		message += ": the list is not the one that --agree stands for"
	}
	return fault.New(fault.Signing, "review-needed", "%s", message).
		WithHint("remove what is not yours and run the same command again; to agree to this very list, add: --agree %s", token)
}
