package keybook

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// A Keyring gives the signer for a key, or nil if it does not hold that key.
type Keyring func(ctx context.Context, k trust.Key) (key.Signer, error)

// NoKeys is the keyring that holds none.
func NoKeys(context.Context, trust.Key) (key.Signer, error) { return nil, nil }

// A Change is a record that is not yet in the history, and where it stands.
type Change struct {
	*trust.Review
	record  *trust.Record
	resumed bool // it was found in the pending file, in place of a new proposal
}

func (b *Book) history() *trust.History {
	if b.History == nil {
		return new(trust.History)
	}
	return b.History
}

func (b *Book) change(r *trust.Record) (*Change, error) {
	review, err := b.history().Review(r)
	if err != nil {
		return nil, err
	}
	return &Change{Review: review, record: r}, nil
}

func (b *Book) readPending() (*trust.Record, error) {
	data, err := fsx.ReadFile(b.path(PendingFile), maxPending)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	r, err := trust.ParseRecord(data)
	if err != nil {
		return nil, mishap.Explain(b.badPending(err), data, "a pending change")
	}
	return r, nil
}

func (b *Book) badPending(err error) error {
	e := fault.From(err, fault.Verification, "history-malformed")
	if slices.Contains([]string{"history-link-broken", "history-forked", "history-gap", "history-reordered"}, e.Code) {
		e = fault.New(fault.Usage, "pending-stale", "the pending change was made for another state of the key history")
	}
	return e.At(b.path(PendingFile), 0).
		WithHint("delete the file and propose the change again; a key that already exists is proposed with: keyturn keys add")
}

// Pending returns the change that waits in the pending file, or nil. A file
// whose record the history already holds is no change.
func (b *Book) Pending() (*Change, error) {
	r, err := b.readPending()
	if err != nil || r == nil || b.history().Contains(r.Checkpoint()) {
		return nil, err
	}
	c, err := b.change(r)
	if err != nil {
		return nil, b.badPending(err)
	}
	return c, nil
}

// Edited returns the change that would record a hand edit of the manifest, or
// nil if there has been none.
func (b *Book) Edited(now time.Time) (*Change, error) {
	if b.Unrecorded() == nil {
		return nil, nil
	}
	expires, _ := b.History.Expiry()
	c, err := b.propose(b.Manifest.policy, expires, now)
	if err != nil {
		e := fault.From(err, fault.Usage, "bad-manifest").At(b.Manifest.path, 0)
		if stale := b.StaleManifest(); stale != nil {
			e = e.WithHint("%s", stale.Hint)
		}
		return nil, e
	}
	return c, nil
}

// Ready checks that a new change can be proposed: there is a history, the
// manifest agrees with it, and no other change waits.
func (b *Book) Ready() error {
	pending, err := b.Pending()
	switch {
	case err != nil:
		return err
	case pending != nil:
		return b.changePending(pending)
	case b.History == nil:
		return fault.New(fault.Usage, "no-history", "the catalog has no key history yet").At(b.Root, 0).WithHint("start it with: keyturn init")
	}
	return b.Unrecorded()
}

func (b *Book) changePending(pending *Change) error {
	message := "another change waits for " + pending.Lacks
	if pending.Complete {
		message = "another change has all its signatures, and was cut off before it was recorded"
	}
	return fault.New(fault.Usage, "change-pending", "%s", message).At(b.path(PendingFile), 0).
		WithHint("finish it with: keyturn keys approve; or delete the file to drop it")
}

// Propose returns the unsigned change that adds or updates the given entries, or
// the pending change if it does just that.
func (b *Book) Propose(now time.Time, entries ...trust.Key) (*Change, error) {
	next := b.Policy()
	for _, k := range entries {
		put := next.Add
		if old, ok := next.Key(k.ID); ok && old.ID == k.ID {
			put = next.Update
		}
		if err := put(k); err != nil {
			return nil, err
		}
	}
	expires, _ := b.history().Expiry()
	return b.proposeOrResume(next, expires, now)
}

// ProposeExpiry is [Book.Propose] for the history's expiry. It returns nil if
// [Book.Recover] has just finished that very change.
func (b *Book) ProposeExpiry(expires, now time.Time) (*Change, error) {
	if b.recoveredExpiry(expires, now) {
		return nil, nil
	}
	return b.proposeOrResume(b.Policy(), expires, now)
}

// RenewalTerm returns how long a renewal lasts by default: as long as the last, or a year.
func (b *Book) RenewalTerm() time.Duration {
	const day = 24 * time.Hour
	if _, term := b.history().Expiry(); term >= day {
		return term
	}
	return 365 * day
}

func (b *Book) propose(next *trust.Policy, expires, now time.Time) (*Change, error) {
	r, err := b.history().Propose(next, expires, now)
	if err != nil {
		return nil, err
	}
	return b.change(r)
}

// Submit signs the change with each key of the keyring that it still needs, and
// stores it: in the history if it is then complete, else in the pending file.
//
// The pending file is written first and removed last. After a crash it holds
// all that [Book.Recover] or another Submit needs to finish.
func (b *Book) Submit(ctx context.Context, c *Change, keys Keyring) error {
	if b.history().Contains(c.Checkpoint) {
		_, err := b.Recover()
		return err
	}
	review, err := b.history().Review(c.record)
	if err != nil {
		return err
	}
	c.Review = review
	manifest, err := b.Manifest.withKeys(c.After, c.record.KeyIDs())
	if err != nil {
		return err
	}
	if err := manifest.differences(c.After, "not part of the change being approved", "make "+ManifestFile+" agree with the change, or delete "+PendingFile); err != nil {
		return err
	}
	if err := b.sign(ctx, c, keys); err != nil {
		return err
	}
	line, err := c.record.Bytes()
	if err != nil {
		return err
	}
	if err := fsx.WriteFile(b.path(PendingFile), append(line, '\n'), 0o644); err != nil || !c.Complete {
		return err
	}
	if err := b.appendRecord(c.record, line); err != nil {
		return err
	}
	return b.finish(manifest)
}

func (b *Book) sign(ctx context.Context, c *Change, keys Keyring) error {
	for _, id := range c.Waiting {
		k, _ := c.After.Key(id)
		if !slices.Contains(c.Waiting, id) { // the signatures added meanwhile make it needless
			continue
		}
		signer, err := keys(ctx, k)
		if err != nil {
			return err
		}
		if signer == nil {
			continue
		}
		if c.resumed {
			// Our own earlier run would have signed it. Anyone may have written this
			// one, so it is signed only where it is shown first.
			return b.changePending(c)
		}
		if err := c.record.Sign(ctx, signer); err != nil {
			return err
		}
		if c.Review, err = b.history().Review(c.record); err != nil {
			return err
		}
	}
	return nil
}

func (b *Book) appendRecord(r *trust.Record, line []byte) error {
	history, err := b.history().Extend(r)
	if err != nil {
		return err
	}
	data, err := text.AppendLines(b.historyData, string(line))
	if err != nil {
		return err
	}
	if err := fsx.WriteFile(b.path(HistoryFile), data, 0o644); err != nil {
		return err
	}
	b.History, b.historyData = history, data
	return nil
}

// finish writes the manifest that agrees with the new last record, and removes
// the pending file.
func (b *Book) finish(manifest *Manifest) error {
	if data := manifest.doc.Bytes(); !bytes.Equal(data, b.Manifest.doc.Bytes()) {
		if err := fsx.WriteFile(b.path(ManifestFile), data, 0o644); err != nil {
			return err
		}
	}
	b.Manifest = manifest
	_ = b.remember() // the change stands, and keys may be kept in a home that is read-only

	// The removal is not synced: a file that a power cut brings back is removed by Recover.
	if err := os.Remove(b.path(PendingFile)); err != nil {
		return fault.From(err, fault.Signing, "write-failed").WithHint("the change is recorded; run the command again to finish")
	}
	return nil
}

// Recover finishes a Submit that was cut off after it had written the history,
// and reports whether there was one.
func (b *Book) Recover() (bool, error) {
	r, err := b.readPending()
	if err != nil || r == nil || !b.history().Contains(r.Checkpoint()) {
		return false, err
	}
	if r.Checkpoint() != b.History.Head() { // a leftover, as from a merge: the manifest has moved on
		return false, b.finish(b.Manifest)
	}
	manifest, err := b.Manifest.withKeys(b.Policy(), r.KeyIDs())
	if err != nil {
		return false, err
	}
	b.recovered = r
	return true, b.finish(manifest)
}
