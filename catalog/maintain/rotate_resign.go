package maintain

import (
	"context"
	"errors"
	"fmt"
	"path"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/internal/gitsig"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/git"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// This file is what the new key signs in a rotation: the content, and the git commit.

// planResigning sorts inspected items into those that the new key is to sign, and those
// that it must not because the old key's signature on them fails.
func (r *rotator) planResigning(items []Item) {
	open := filter(items, func(it Item) bool { return !it.Result.SignedBy(r.New.ID) })
	r.ToResign = filter(open, func(it Item) bool { return it.dependsOn(r.Old) })
	r.Altered = filter(open, func(it Item) bool {
		return it.hasSignature(func(s catalog.Signature) bool { return s.KeyID == r.Old.ID && !s.Intact })
	})
	r.holder.warnOfUnexamined(items)
	for _, item := range r.Altered {
		r.holder.warn(fault.New(fault.Verification, "not-resigned",
			"not re-signed: the signature of %s on it fails", r.Old.ID).At(item.Target.Path, 0))
	}
}

// isCarriedOver reports whether both the old key and the new have signed an item.
func (r *rotator) isCarriedOver(it Item) bool {
	return it.Result.SignedBy(r.Old.ID) && it.Result.SignedBy(r.New.ID)
}

func (r *rotator) resign(ctx context.Context, c *catalog.Catalog) error {
	if len(r.ToResign) == 0 {
		return nil
	}
	if r.opts.NoResign {
		r.warnOfShortQuorums()
		return nil
	}
	signer, err := r.successor()
	if err != nil {
		return err
	}
	// A file that is sealed needs no further copy in the signing record.
	unsealed := except(r.releases.where(isUndecided), r.Sealed)
	r.Resigned, err = r.holder.signAsInspected(ctx, c, resigning{
		verb:       "re-signing",
		items:      r.ToResign,
		signersFor: func(Item) []key.Signer { return []key.Signer{signer} },
		isRecorded: setOf(subjectsOf(unsealed)),
	})
	if err != nil {
		return err
	}
	return resigningErrors(r.Resigned)
}

// warnOfShortQuorums names what fails for want of the new key's signature. What is sealed does not.
func (r *rotator) warnOfShortQuorums() {
	failing := withoutSealed(r.ToResign, r.Sealed)
	if len(failing) > 0 {
		r.holder.warn(fault.New(fault.Verification, "not-resigned", "left short of quorum: %s", someNames(failing)))
	}
}

// resigningErrors joins the errors of the items that could not be signed, and a summary.
func resigningErrors(resigned []Item) error {
	failed := filter(resigned, func(it Item) bool { return !it.Result.Valid })
	if len(failed) == 0 {
		return nil
	}
	var errs []error
	for _, item := range failed {
		for _, e := range item.Result.Errors {
			errs = append(errs, e)
		}
	}
	summary := fault.New(fault.Signing, "quorum-unmet", "%s could not be re-signed", text.Count(len(failed), "item")).
		WithHint("mend that and run the same command again; or finish without them, with --no-resign")
	return errors.Join(append(errs, summary)...)
}

// successor returns the signer of the new key.
func (r *rotator) successor() (key.Signer, error) {
	if r.New.Revoked {
		return nil, fault.New(fault.Signing, string(trust.Revoked),
			"key %s was rotated to %s, which has been revoked since", r.Old.ID, r.New.ID).
			WithHint("sign what lacks its quorum with: keyturn sign --missing")
	}
	signer := r.signers.find(r.New)
	if signer == nil {
		return nil, fault.New(fault.Signing, "key-not-held",
			"key %s was rotated to %s, which is not in your keystore", r.Old.ID, r.New.ID).
			WithHint("whoever began the rotation finishes it by running the same command")
	}
	return signer, nil
}

// commit commits the rotation's files: those of the keys, the changelog, and the
// signatures of the items that both keys have signed.
func (r *rotator) commit(ctx context.Context, items []Item) (err error) {
	paths := []string{ManifestFile, HistoryFile, PendingFile, changelogName(r.holder.Root)}
	for _, item := range filter(items, r.isCarriedOver) {
		name := item.Result.Path
		if item.Result.Kind == catalog.File {
			name += path.Ext(item.Target.SignaturePath())
		}
		paths = append(paths, name)
		if item.Result.Recorded != "" {
			paths = append(paths, item.Result.Recorded)
		}
	}
	message := fmt.Sprintf("Rotate %s key %s\n\nIt is revoked (%s) and replaced by %s.\n",
		r.Old.Role, r.Old.ID, r.Reason, r.New.ID)
	sign := func(object []byte) ([]byte, error) {
		signer, err := r.successor()
		if err != nil {
			return nil, err
		}
		return gitsig.Sign(ctx, signer, object)
	}
	r.Commit, err = git.At(r.holder.Root).Commit(ctx, paths, message, sign)
	return err
}
