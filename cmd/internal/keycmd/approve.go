package keycmd

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/keybook"
	"github.com/keyturn/keyturn/trust"
)

// changeResult is the JSON of a change to the key history.
type changeResult struct {
	Pending bool          `json:"pending"` // it waits for signatures, and grants nothing yet
	Change  *trust.Review `json:"change,omitzero"`
}

func (r *changeResult) set(c *keybook.Change) { r.Pending, r.Change = !c.Complete, c.Review }

// changeKeys locks the catalog and submits the change that propose returns, if
// it returns one, signed by the user's keys or by just those named.
func (a *Group) changeKeys(ctx context.Context, only []string, out *changeResult,
	propose func(*keybook.Book, keybook.Keyring) (*keybook.Change, error),
) error {
	root, err := a.UseRoot()
	if err != nil {
		return err
	}
	b, unlock, err := keybook.Lock(ctx, root)
	if err != nil {
		return err
	}
	defer unlock()
	a.Warn(b.Warnings()...)
	a.checkCurrent(b)
	recovered, err := b.Recover()
	if err != nil {
		return err
	}
	if recovered {
		a.Note("Finished writing record %d, which had been cut off.", b.History.Head().Version)
	}
	keys, err := a.Keyring(b.Policy(), only)
	if err != nil {
		return err
	}
	change, err := propose(b, keys)
	if err != nil || change == nil {
		return err
	}
	if err := b.Submit(ctx, change, keys); err != nil {
		return err
	}
	out.set(change)
	a.showOutcome(change)
	return nil
}

// checkCurrent warns if the user's home knows of a later record than the book has.
func (a *Group) checkCurrent(b *keybook.Book) {
	home, err := settings.Home()
	if err != nil {
		return
	}
	if stale := b.CheckCurrent(home); stale != nil {
		a.Alert(stale)
	}
}

// showOutcome says whether a change has taken effect, and what comes next.
func (a *Group) showOutcome(c *keybook.Change) {
	if c.Complete {
		a.Say("Recorded as version %d of the key history. Commit %s and %s.", c.Version, keybook.ManifestFile, keybook.HistoryFile)
		return
	}
	a.Say("Pending, and not in effect: the change needs %s.", c.Lacks)
	a.Say("Commit %s; the holders of %s can then run: keyturn keys approve", keybook.PendingFile, strings.Join(c.Waiting, ", "))
}

// showChange prints all that a signature on the change would agree to, where
// --quiet and --json do not hide it.
func (a *Group) showChange(c *keybook.Change) {
	show := a.Say
	if a.JSON || a.Quiet {
		show = func(format string, args ...any) { a.Tell(app.Plain, format, args...) }
	}
	show("Record %d of the key history of %s, %s:", c.Version, c.After.Name(), c.Digest)
	for _, change := range c.Changes {
		show("  %s", change.Text)
	}
	if len(c.Changes) == 0 {
		show("  changes nothing")
	}
	if len(c.Signed) > 0 {
		show("Signed so far by: %s", strings.Join(c.Signed, ", "))
	}
}

type approveFlags struct {
	keys        []string
	expect      string
	yes, dryRun bool
}

func (a *Group) keysApproveCommand() *cobra.Command {
	var f approveFlags
	cmd := &cobra.Command{
		Use:   "approve",
		Short: "Show and sign the pending change, or a hand edit of ATOMS.yml",
		Long: `Approve shows the change that waits in ATOMS.pending.json or, if there is none, how ATOMS.yml
differs from the key history. It signs that with your keys, and records it once it has its quorum.

On a terminal it asks first. Elsewhere it does not, so give a script --expect with the
digest that a person has reviewed. Check a new key's fingerprint with its holder.`,
		Example: "  keyturn keys approve\n  keyturn keys approve --dry-run",
		Args:    cobra.NoArgs,
		RunE: app.Handle(a.App, func(ctx context.Context, _ []string, out *changeResult) error {
			return a.changeKeys(ctx, f.keys, out, func(b *keybook.Book, _ keybook.Keyring) (*keybook.Change, error) { return a.review(b, f, out) })
		}),
	}
	app.AddKeysFlag(cmd, &f.keys)
	cmd.Flags().BoolVarP(&f.yes, "yes", "y", false, "do not ask")
	cmd.Flags().BoolVar(&f.dryRun, "dry-run", false, "show the change and sign nothing")
	cmd.Flags().StringVar(&f.expect, "expect", "", "sign only the pending record with this `DIGEST`")
	return cmd
}

// review returns the change to sign, once it has been shown and agreed to.
func (a *Group) review(b *keybook.Book, f approveFlags, out *changeResult) (*keybook.Change, error) {
	change, err := b.Pending()
	if err == nil && f.expect != "" {
		err = expectChange(b, change, f.expect)
	}
	if err == nil && change == nil {
		change, err = b.Edited(app.Now())
		if stale := b.StaleManifest(); stale != nil && err == nil {
			a.Alert(stale)
		}
	}
	if err == nil && change == nil {
		if err = b.Ready(); err == nil {
			a.Say("Nothing to approve: no change is pending, and %s agrees with the key history.", keybook.ManifestFile)
		}
	}
	if err != nil || change == nil {
		return nil, err
	}
	a.showChange(change)
	if out.Pending, out.Change = true, change.Review; f.dryRun {
		return nil, nil
	}
	if err := a.canApprove(change); err != nil {
		return nil, err
	}
	if !f.yes && f.expect == "" && app.Interactive() && !a.Confirm("Sign this change?") {
		return nil, fault.New(fault.Signing, "declined", "the change was not signed")
	}
	return change, nil
}

// expectChange checks that the digest is the pending record's or, if there is
// nothing at all to approve, the last record's.
func expectChange(b *keybook.Book, pending *keybook.Change, digest string) error {
	want, err := trust.ParseDigest(digest)
	switch {
	case err != nil:
		return err
	case pending != nil && pending.Digest != want:
		return fault.New(fault.Verification, "unexpected-change", "the change is %s, not the expected %s", pending.Digest, want).WithHint("review it again")
	case pending == nil && (b.History == nil || b.History.Head().Digest != want || b.Unrecorded() != nil):
		return fault.New(fault.Verification, "unexpected-change", "no change is pending, and %s was expected", want).
			WithHint("fetch %s; a hand edit is approved without --expect", keybook.PendingFile)
	}
	return nil
}

func (a *Group) canApprove(c *keybook.Change) error {
	held, err := a.HeldKeys()
	if err != nil || c.Complete {
		return err
	}
	for _, id := range c.Waiting {
		if k, _ := c.After.Key(id); held[k.Fingerprint].Public != nil {
			return nil
		}
	}
	return fault.New(fault.Signing, "key-not-held", "the change needs %s, and you hold no key that would help", c.Lacks).
		WithHint("the holders of %s can run: keyturn keys approve", strings.Join(c.Waiting, ", "))
}

func (a *Group) keysRenewCommand() *cobra.Command {
	var expiry string
	var refs []string
	cmd := &cobra.Command{
		Use:   "renew",
		Short: "Set or extend the key history's expiry",
		Long: `A history that expires cannot be frozen: a verifier who is given an old one refuses it in time.
Renew works after the expiry too. By default it adds the same term as before, or a year.`,
		Example: "  keyturn keys renew\n  keyturn keys renew --expires 90d\n  keyturn keys renew --expires never",
		Args:    cobra.NoArgs,
		RunE: app.Handle(a.App, func(ctx context.Context, _ []string, out *changeResult) error {
			started := app.Now()
			expires, err := app.ParseExpiry("expires", expiry)
			if err != nil {
				return err
			}
			return a.changeKeys(ctx, refs, out, func(b *keybook.Book, _ keybook.Keyring) (*keybook.Change, error) {
				if expiry == "" {
					expires = started.Add(b.RenewalTerm())
				}
				change, err := b.ProposeExpiry(expires, started)
				if change != nil {
					a.showChange(change)
				}
				return change, err
			})
		}),
	}
	cmd.Flags().StringVar(&expiry, "expires", "", "`WHEN` the history next needs renewing: 90d, 1y, a date, or never")
	app.AddKeysFlag(cmd, &refs)
	return cmd
}
