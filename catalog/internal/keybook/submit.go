package keybook

import (
	"bytes"
	"context"
	"os"
	"slices"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// A Keyring gives the signer for a key, or nil if it does not hold that key.
type Keyring func(ctx context.Context, k trust.Key) (key.Signer, error)

// NoKeys is the keyring that holds none.
func NoKeys(context.Context, trust.Key) (key.Signer, error) { return nil, nil }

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
	manifest, err = manifest.withRules(b.rulesBefore(c.Version, c.After), c.After.Rules())
	if err != nil {
		return err
	}
	const hint = "make " + ManifestFile + " agree with the change, or delete " + PendingFile
	if err := manifest.differences(c.After, "not part of the change being approved", hint); err != nil {
		return err
	}
	if err := b.sign(ctx, c, keys); err != nil {
		return err
	}
	line, err := c.record.Bytes()
	if err != nil {
		return err
	}
	if err := fsx.WriteFile(b.path(PendingFile), append(line, '\n'), 0o644); err != nil {
		return err
	}
	if !c.Complete {
		return nil
	}
	if err := b.appendRecord(c.record, line); err != nil {
		return err
	}
	return b.finish(manifest)
}

// sign adds the signature of each key of the keyring that the change waits for.
func (b *Book) sign(ctx context.Context, c *Change, keys Keyring) error {
	for _, id := range c.Waiting {
		k := c.Key(id)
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
		c.Review, err = b.history().Review(c.record)
		if err != nil {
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
	b.History = history
	b.historyData = data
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
		return fault.From(err, fault.Signing, "write-failed").
			WithHint("the change is recorded; run the command again to finish")
	}
	return nil
}

// Recover finishes a Submit that was cut off after it had written the history,
// and reports whether there was one.
func (b *Book) Recover() (bool, error) {
	r, err := b.readPending()
	if err != nil {
		return false, err
	}
	if r == nil || !b.history().Contains(r.Checkpoint()) {
		return false, nil
	}
	if r.Checkpoint() != b.History.Head() { // a leftover, as from a merge: the manifest has moved on
		return false, b.finish(b.Manifest)
	}
	manifest, err := b.Manifest.withKeys(b.Policy(), r.KeyIDs())
	if err != nil {
		return false, err
	}
	manifest, err = manifest.withRules(b.rulesBefore(r.Checkpoint().Version, b.Policy()), b.Policy().Rules())
	if err != nil {
		return false, err
	}
	b.recovered = r
	return true, b.finish(manifest)
}

// Unlock opens the keyring's first key that can approve a change, if it has one.
// Doing so before a new key is made means that a wrong passphrase leaves none
// behind.
func (b *Book) Unlock(ctx context.Context, keys Keyring) error {
	for _, k := range b.Policy().Approvers() {
		signer, err := keys(ctx, k)
		if signer != nil || err != nil {
			return err
		}
	}
	return nil
}
