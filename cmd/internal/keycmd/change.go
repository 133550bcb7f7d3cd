package keycmd

import (
	"context"
	"maps"
	"slices"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/trust"
)

// This file is what the commands that change the key history share.

// changeResult is the JSON of a change to the key history.
type changeResult struct {
	Pending bool          `json:"pending"` // it waits for signatures, and grants nothing yet
	Change  *trust.Review `json:"change,omitzero"`
}

// currentHolder returns the user at work on the current folder's catalog, with all their
// keys or, if any are named, with just those.
func (a *Group) currentHolder(only []string) (*maintain.Holder, error) {
	root, err := a.UseRoot()
	if err != nil {
		return nil, err
	}
	return a.holderAt(root, only)
}

// holderNear is currentHolder for a command that names files. Outside any catalog, it takes
// that of the first file.
func (a *Group) holderNear(paths, only []string) (*maintain.Holder, error) {
	root, err := a.FindRoot(".")
	if err != nil && len(paths) > 0 {
		root, err = a.FindRoot(paths[0])
	}
	if err != nil {
		return nil, err
	}
	if err := a.UseCatalogSettings(root); err != nil {
		return nil, err
	}
	return a.holderAt(root, only)
}

func (a *Group) holderAt(root string, only []string) (*maintain.Holder, error) {
	if len(only) == 0 {
		return a.holderOfAllKeys(root)
	}
	signers, err := a.namedSigners(root, only)
	if err != nil {
		return nil, err
	}
	return a.Holder(root, signers), nil
}

// namedSigners returns the signers of the user's keys that --key names. It may name a key's
// backup file, which is then used without entering the keystore.
func (a *Group) namedSigners(root string, refs []string) ([]key.Signer, error) {
	if len(refs) == 0 {
		return nil, nil
	}
	c, err := catalog.Open(root, catalog.Options{})
	if err != nil {
		return nil, err
	}
	var entries []keystore.Entry
	var offline []key.Signer
	for _, ref := range refs {
		if a.isKeyFile(c.Policy(), ref) {
			backup, err := a.openKeyFile(context.Background(), ref, nil)
			if err != nil {
				return nil, err
			}
			offline = append(offline, backup.Key)
			continue
		}
		entry, err := a.KeyToSignWith(c, ref)
		if err != nil {
			return nil, err
		}
		if err := c.RefuseServiceKey(entry.Public); err != nil {
			return nil, err
		}
		entries = append(entries, entry)
	}
	return append(a.LockedSigners(entries...), offline...), nil
}

func (a *Group) holderOfAllKeys(root string) (*maintain.Holder, error) {
	held, err := a.HeldKeys()
	if err != nil && len(held) == 0 {
		return nil, err
	}
	if err != nil {
		a.Warn(app.KeysUnread(err))
	}
	return a.Holder(root, a.LockedSigners(slices.Collect(maps.Values(held))...)), nil
}

// catalogKey finds the key of the holder's catalog that the user means. It may be a service key.
func (a *Group) catalogKey(holder *maintain.Holder, ref string) (trust.Key, error) {
	c, err := catalog.Open(holder.Root, catalog.Options{})
	if err != nil {
		return trust.Key{}, err
	}
	if _, isOwn := c.Policy().Key(ref); !isOwn {
		if service, ok := a.ServiceKey(c.History(), ref); ok {
			return service.Key, nil
		}
	}
	return a.RegisteredKey(c.Policy(), ref)
}

// showOutcome says whether a change has taken effect, and what comes next.
func (a *Group) showOutcome(outcome maintain.Outcome, out *changeResult) {
	if outcome.Recovered > 0 {
		a.Note("Finished writing record %d, which had been cut off.", outcome.Recovered)
	}
	record := outcome.Record
	if record == nil {
		return
	}
	out.set(outcome)
	if record.Complete {
		a.Say("Recorded as version %d of the key history. Commit %s and %s.",
			record.Version, maintain.ManifestFile, maintain.HistoryFile)
		return
	}
	a.Say("Pending, and not in effect: the change needs %s.", record.Lacks)
	a.Say("Commit %s; the holders of %s can then run: %s",
		maintain.PendingFile, record.Labels(record.Waiting), outcome.ApproveCommand())
}

func (r *changeResult) set(outcome maintain.Outcome) {
	r.Pending = outcome.Pending()
	r.Change = outcome.Record
}

// showChange prints all that a signature on the change would agree to, where --quiet and
// --json do not hide it.
func (a *Group) showChange(change *trust.Review) {
	show := a.Say
	if a.JSON || a.Quiet {
		show = func(format string, args ...any) { a.Tell(core.Plain, format, args...) }
	}
	show("Record %d of the key history of %s, %s:", change.Version, change.After.Name(), change.Digest)
	for _, c := range change.Changes {
		show("  %s", c.Text)
	}
	if len(change.Changes) == 0 {
		show("  changes nothing")
	}
	if len(change.Signed) > 0 {
		show("Signed so far by: %s", change.Labels(change.Signed))
	}
	switch {
	case change.FirstV2 && len(change.ServiceKeys) > 0:
		a.noteFirstV2(withoutServiceKeys)
	case change.FirstV2 && len(change.Seals)+len(change.Withdrawals) > 0:
		a.noteFirstV2(withoutSeals)
	case change.FirstV2:
		a.noteFirstV2(withoutHolders)
	}
}

// showAndGoOn is the confirmation of a change that the user has just asked for.
func (a *Group) showAndGoOn(change *trust.Review) bool {
	a.showChange(change)
	return true
}
