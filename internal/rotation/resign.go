package rotation

import (
	"context"
	"crypto/sha256"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/batch"
	"github.com/keyturn/keyturn/internal/gitsign"
	"github.com/keyturn/keyturn/internal/keybook"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// Plan sorts inspected items into those that the new key is to sign, and those
// that it must not because the old key's signature on them fails.
func (r *Rotation) Plan(items []batch.Item) (resign, altered []batch.Item) {
	open := batch.Filter(items, func(it batch.Item) bool { return !it.Result.SignedBy(r.New.ID) })
	return batch.Stranded(open, r.Old), batch.Altered(open, r.Old)
}

// Token stands for exactly the items of the plan with exactly their present
// content, so that a script can agree to a list that a person has seen. It covers
// those already re-signed too, and so outlasts a run that is cut off.
func (r *Rotation) Token(items []batch.Item) string {
	resign, _ := r.Plan(items)
	resign = append(resign, batch.Filter(items, r.carriedOver)...)
	slices.SortFunc(resign, func(a, b batch.Item) int { return strings.Compare(a.Result.Path, b.Result.Path) })
	h := sha256.New()
	for _, it := range resign {
		fmt.Fprintf(h, "%q %s\n", it.Result.Path, it.Result.Subject)
	}
	return fmt.Sprintf("%.16x", h.Sum(nil))
}

func (r *Rotation) carriedOver(it batch.Item) bool {
	return it.Result.SignedBy(r.Old.ID) && it.Result.SignedBy(r.New.ID)
}

func (r *Rotation) signer(ctx context.Context) (key.Signer, error) {
	if r.New.Revoked {
		return nil, fault.New(fault.Signing, string(trust.Revoked), "key %s was rotated to %s, which has been revoked since", r.Old.ID, r.New.ID).
			WithHint("sign what lacks its quorum with: keyturn sign --missing")
	}
	signer, err := r.Keys(ctx, r.New)
	if err == nil && signer == nil {
		err = fault.New(fault.Signing, "key-not-held", "key %s was rotated to %s, which is not in your keystore", r.Old.ID, r.New.ID).
			WithHint("whoever began the rotation finishes it by running the same command")
	}
	return signer, err
}

// Resign has the new key sign each item, unless that has changed since the old
// key's signature on it was checked. It replaces the items' results.
func (r *Rotation) Resign(ctx context.Context, items []batch.Item, progress batch.Progress) error {
	if len(items) == 0 {
		return nil
	}
	signer, err := r.signer(ctx)
	if err != nil {
		return err
	}
	batch.Write(items, progress("re-signing", len(items)), func(it batch.Item) catalog.Result {
		return it.Catalog.Sign(ctx, it.Target, []key.Signer{signer}, catalog.SignOptions{Force: true, Subject: it.Result.Subject})
	})
	return nil
}

// Commit commits the rotation's files, signed by the new key: those of the keys,
// the changelog, and the items that both keys have signed.
func (r *Rotation) Commit(ctx context.Context, items []batch.Item) (string, error) {
	paths := []string{keybook.ManifestFile, keybook.HistoryFile, keybook.PendingFile, r.changelogName()}
	for _, it := range batch.Filter(items, r.carriedOver) {
		name := it.Result.Path
		if it.Result.Kind == catalog.File {
			name += path.Ext(it.Target.SignaturePath())
		}
		paths = append(paths, name)
	}
	message := fmt.Sprintf("Rotate %s key %s\n\nIt is revoked (%s) and replaced by %s.\n", r.Old.Role, r.Old.ID, r.Reason, r.New.ID)
	return gitsign.At(r.Root).Commit(ctx, r.signer, paths, message)
}
