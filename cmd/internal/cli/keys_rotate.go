package cli

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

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
	newKeyFlags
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

func (a *app) keysRotateCommand() *cobra.Command {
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
		RunE: handle(a, func(ctx context.Context, args []string, out *rotateResult) error {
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
	f.add(cmd)
	cmd.Flags().Lookup("backend").Usage = "`URI` of the backend for the new key (default: the old key's)"
	cmd.Flags().StringVar(&f.reason, "reason", "", "`REASON`: retired (the default), compromised or lost")
	cmd.Flags().BoolVar(&f.commit, "commit", false, "make one git commit of the rotation's files, signed by the new key")
	cmd.Flags().BoolVar(&f.dryRun, "dry-run", false, "print the plan and change nothing")
	cmd.Flags().StringVar(&f.agree, "agree", "", "after a compromise, re-sign the list that was shown with this `TOKEN`")
	cmd.Flags().BoolVar(&f.noResign, "no-resign", false, "finish without re-signing anything")
	return cmd
}

// newRotation checks all that can be checked before anything is changed.
func (a *app) newRotation(ctx context.Context, ref string, f rotateFlags) (*rotation.Rotation, *keybook.Book, error) {
	alg, expires, err := f.parse()
	if err != nil {
		return nil, nil, err
	}
	r := &rotation.Rotation{Now: now(), Algorithm: alg, Backend: f.backend}
	if f.expires != "" {
		r.Expires = &expires
	}
	if f.reason != "" {
		if r.Reason, err = trust.ParseReason(f.reason); err != nil {
			return nil, nil, err
		}
	}
	if r.Root, err = a.useRoot(); err != nil {
		return nil, nil, err
	}
	r.DefaultBackend = a.settings.DefaultBackend
	b, err := keybook.Load(r.Root, "")
	if err != nil {
		return nil, nil, err
	}
	a.warn(b.Warnings()...)
	a.checkCurrent(b)
	r.Home, _ = settings.Home() // without one, opening the keystore fails below
	if r.Old, err = a.registeredKey(b.Policy(), ref); err != nil {
		return nil, nil, err
	}
	if r.Keys, err = a.keyring(nil, nil); err != nil {
		return nil, nil, err
	}
	if r.Store = a.store; f.commit {
		err = gitsign.At(r.Root).Ready(ctx)
	}
	return r, b, err
}

func (a *app) planRotation(r *rotation.Rotation, b *keybook.Book, f rotateFlags, out *rotateResult) error {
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
		a.say("Would make a new %s key and register it as %s.", alg, r.Old.Role)
		a.say("Would revoke %s (%s); the record needs %s.", r.Old.ID, r.Reason, b.Policy().Rules().ForHistory())
	} else {
		a.say("Key %s has been rotated to %s.", r.Old.ID, r.New.ID)
	}
	if f.noResign {
		resign = nil
	}
	a.say("Would re-sign %s.", count(len(resign), "item"))
	for _, it := range resign {
		a.say("  %s", it.Target.Path)
	}
	if out.Token != "" && len(resign) > 0 {
		a.say("Once you have reviewed them, agree with: --agree %s", out.Token)
	}
	a.say("Would announce it in %s.", r.Changelog())
	if f.commit {
		a.say("Would commit those files, signed by the new key.")
	}
	return nil
}

// toResign surveys the catalog and returns all its items and those to re-sign.
func (a *app) toResign(r *rotation.Rotation, out *rotateResult) (all, resign []batch.Item, err error) {
	if _, all, err = batch.Survey(r.Root, a.progress); err != nil {
		return nil, nil, err
	}
	if done, err := r.Announced(); done || err != nil {
		return all, nil, err
	}
	resign, altered := r.Plan(all)
	a.warnUnexamined(all)
	out.Resign, out.Altered = paths(resign), paths(altered)
	if r.Reason == trust.Compromised && len(resign) > 0 {
		out.Token = r.Token(all)
	}
	for _, it := range altered {
		a.warn(fault.New(fault.Verification, "not-resigned", "not re-signed: the signature of %s on it fails", r.Old.ID).At(it.Target.Path, 0))
	}
	return all, resign, nil
}

func (a *app) rotate(ctx context.Context, r *rotation.Rotation, f rotateFlags, out *rotateResult) (err error) {
	removeLeftovers := r.Sweep()
	defer removeLeftovers()
	change, err := r.ReplaceKey(ctx)
	if err != nil {
		return err
	}
	if out.Key = r.New.ID; change != nil {
		if out.set(change); !change.Complete {
			a.showOutcome(change)
			a.say("Once it is approved, run this command again to re-sign with the new key, %s.", r.New.ID)
			return nil
		}
	}
	if r.Reason == trust.Compromised {
		notRetired := a.retire(ctx, r.Old.Fingerprint) // which stops no other step
		defer func() { err = errors.Join(err, notRetired) }()
	}
	announced, err := r.Announced()
	if err != nil {
		return err
	}
	if announced && change == nil {
		a.warn(fault.New(fault.Usage, "already-rotated", "key %s was rotated to %s before, so no key was made", r.Old.ID, r.New.ID).
			WithHint("to rotate once more, run: keyturn keys rotate %s", r.New.Argument()))
		if !f.commit {
			return nil
		}
		_, all, err := batch.Survey(r.Root, a.progress)
		if err != nil {
			return err
		}
		return a.commitRotation(ctx, r, all, out)
	}
	a.say("Key %s is revoked (%s) and replaced by %s. The pin is unchanged.", r.Old.ID, r.Reason, r.New.ID)
	if entry, err := r.Store.Find(r.New.Fingerprint); err == nil {
		a.say("The new key is stored as %s.", entry.Name)
	}
	all, resign, err := a.toResign(r, out)
	if err != nil {
		return err
	}
	if f.noResign && len(resign) > 0 {
		a.warn(fault.New(fault.Verification, "not-resigned", "left short of quorum: %s", someNames(resign)))
	} else if err := a.resign(ctx, r, resign, f.agree, out); err != nil {
		return err
	}
	if err := r.Announce(ctx); err != nil {
		return err
	}
	if a.say("Announced in %s.", r.Changelog()); !f.commit {
		return nil
	}
	return a.commitRotation(ctx, r, append(all, resign...), out)
}

func (a *app) commitRotation(ctx context.Context, r *rotation.Rotation, items []batch.Item, out *rotateResult) (err error) {
	if out.Commit, err = r.Commit(ctx, items); out.Commit != "" && err == nil {
		a.say("Committed as %.12s. Git hosts show it as unverified; to check it, run:", out.Commit)
		git := "git"
		if r.Root != "." {
			git += " -C " + text.ShellPath(r.Root)
		}
		a.say("  %s -c gpg.x509.program=keyturn verify-commit %.12s", git, out.Commit)
	}
	return err
}

func (a *app) resign(ctx context.Context, r *rotation.Rotation, items []batch.Item, agree string, out *rotateResult) error {
	if out.Token != "" && !strings.EqualFold(strings.TrimSpace(agree), out.Token) {
		if err := a.askToResign(items, agree, out.Token); err != nil {
			return err
		}
	}
	if err := r.Resign(ctx, items, a.progress); err != nil {
		return err
	}
	var errs []*fault.Error
	for _, it := range items {
		if it.Result.Valid {
			out.Resigned = append(out.Resigned, it.Result.Path)
			continue
		}
		a.showFailure(it.Target, &it.Result)
		errs = append(errs, it.Result.Errors...)
	}
	if a.say("Re-signed %s.", count(len(out.Resigned), "item")); errs != nil {
		return errors.Join(a.shown(errs), fault.New(fault.Signing, "quorum-unmet", "%s could not be re-signed", count(len(items)-len(out.Resigned), "item")).
			WithHint("mend that and run the same command again; or finish without them, with --no-resign"))
	}
	return nil
}

// confirmReviewed lists what a compromised key has signed, and reports whether a
// person at the terminal vouches for it.
func (a *app) confirmReviewed(items []batch.Item) bool {
	a.tell(plain, "These were signed by the compromised key, so the thief's work may be among them:")
	for _, it := range items {
		a.tell(plain, "  %s  sha256 %.16s", it.Target.Path, it.Result.SHA256)
	}
	return interactive() && a.confirm("Have you reviewed them all, and should they be signed?")
}

func (a *app) askToResign(items []batch.Item, agree, token string) error {
	if a.confirmReviewed(items) {
		return nil
	}
	message := "the key is revoked, but nothing was re-signed"
	if agree != "" {
		message += ": the list is not the one that --agree stands for"
	}
	return fault.New(fault.Signing, "review-needed", "%s", message).
		WithHint("remove what is not yours and run the same command again; to agree to this very list, add: --agree %s", token)
}
