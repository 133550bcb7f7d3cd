package impact

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/trust"
)

// This file says what becomes of one atom, file, commit or tag without the leaked key.

// maxSignatureFile is the most bytes of an atom.toml or a .ktsig that are searched for the key.
const maxSignatureFile = 8 << 20

// detailChanged is the detail of an item that the key's signature no longer matches.
const detailChanged = "it names the key, and has changed since: restore it, or review it and sign it anew"

// checkTarget lists an atom or a file if the leaked key has signed it.
func (c *catalogCheck) checkTarget(target catalog.Target, result *catalog.Result) {
	if failedBeforeSignatures(result) {
		c.addUnreadable(target.Path, result.Errors[0].At(target.Path, 0))
	}
	switch {
	case c.isSignedAsItIs(result):
		c.addSignedTarget(target, result)
	case c.signatureIn(result) != nil:
		c.addChangedTarget(target, result)
	case c.mentionsLeakedKey(target):
		item := c.newItem(result)
		item.Path = target.Path
		item.StillValid = result.Valid
		item.Detail = "it names the key, in a signature that does not count in this catalog; " +
			"it may count in another, or in another copy"
		c.addItem(item)
	}
}

// isSignedAsItIs reports whether the key's signature matches, and nothing but a quorum or
// a withdrawal speaks against the target.
func (c *catalogCheck) isSignedAsItIs(r *catalog.Result) bool {
	return r.SignedBy(c.entry.ID) && (r.Valid || r.Withdrawn() || r.MissingWithout(c.entry.ID) != nil)
}

func (c *catalogCheck) addSignedTarget(target catalog.Target, result *catalog.Result) {
	item := c.signedItem(result)
	item.Path = target.Path
	item.OnDisk = true
	mend := command("sign", "--missing", text.Operand(target.Path), "--catalog", c.root)
	if isGone(target) {
		item.Path = target.SignaturePath()
		item.OnDisk = false
		mend = ""
		if c.canBeSealed(result) {
			mend = command("seal", text.Operand(item.Path), "--catalog", c.root)
		}
	}
	// A seal also keeps the published copies valid, and leaves nothing to sign.
	getsSealed := c.sealCommand(c.releaseOf[result.SealSubject()]) != ""
	if !item.StillValid && !item.Withdrawn && !getsSealed && mend != "" {
		item.Commands = append(item.Commands, mend)
	}
	c.listedOnDisk[result.SealSubject()] = true
	c.addItem(item)
}

// addChangedTarget lists a target that is not what the key signed. It gives no digest, since
// the key never signed the bytes that were found.
func (c *catalogCheck) addChangedTarget(target catalog.Target, result *catalog.Result) {
	item := c.newItem(result)
	item.Path = target.Path
	item.OnDisk = !isGone(target)
	item.Detail = detailChanged
	if result.Valid {
		item.StillValid = true
		item.Detail = "the key's signature on it fails, and it is valid without that"
	}
	if target.Kind == catalog.File {
		if asSigned := c.catalog.InspectSignatures(target.SignaturePath()); asSigned.SignedBy(c.entry.ID) {
			item.Name = asSigned.ID
		}
	}
	c.addItem(item)
}

// newItem returns an item that has no path and no verdict yet.
func (c *catalogCheck) newItem(r *catalog.Result) Item {
	item := Item{Kind: Kind(r.Kind), Name: r.ID, Commands: slices.Clip(c.revoke)}
	if signature := c.signatureIn(r); signature != nil {
		item.SignedAt, _ = text.ParseTime(signature.SignedAt) // a time that cannot be read is left out
	}
	return item
}

// signedItem returns the item, without a path, for what bears an intact signature of the key.
func (c *catalogCheck) signedItem(r *catalog.Result) Item {
	item := c.newItem(r)
	item.SHA256 = r.SealSubject().SHA256
	release := c.releaseOf[r.SealSubject()]
	if release != nil && release.Kind == catalog.File {
		item.Recorded = c.pathInCatalog(release.Path)
	}
	if seal := c.sealCommand(release); seal != "" {
		item.Commands = append(item.Commands, seal)
	}

	missing := r.MissingWithout(c.entry.ID)
	switch {
	case r.Withdrawn():
		withdrawal, _ := c.catalog.History().Withdrawn(r.SealSubject())
		item.Withdrawn = true
		item.Detail = fmt.Sprintf("it is withdrawn in record %d: %s", withdrawal.Version, withdrawal.Reason)
	case r.Sealed > 0:
		item.StillValid = true
		item.Sealed = r.Sealed
		item.SealDoubtful = c.doubtfulRecords[r.Sealed]
		item.Detail = fmt.Sprintf("it is sealed in record %d", r.Sealed)
		if item.SealDoubtful {
			item.Detail += ", but that seal rests on the leaked key's word"
		}
	case missing == nil:
		item.StillValid = r.Valid
		item.Detail = "other keys meet its quorum"
		if slices.ContainsFunc(c.report.Admitted, func(k AdmittedKey) bool { return r.SignedBy(k.Key) }) {
			item.Detail += ", but the leaked key admitted one of them"
		}
	case r.Kind == catalog.GitObject:
		item.Detail = "it has no other signature, and no seal"
	default:
		item.Detail = "without the key it needs " + trust.Describe(missing)
	}
	return item
}

// signatureIn returns the leaked key's signature, intact or not, or nil if there is none.
func (c *catalogCheck) signatureIn(r *catalog.Result) *catalog.Signature {
	for i := range r.Signatures {
		if c.entry.ID != "" && r.Signatures[i].KeyID == c.entry.ID {
			return &r.Signatures[i]
		}
	}
	return nil
}

// isGone reports whether only a plain file's signatures are left.
func isGone(target catalog.Target) bool {
	return target.Kind == catalog.File && !exists(target.Path)
}

// failedBeforeSignatures reports whether a target failed before any of its signatures could be checked.
func failedBeforeSignatures(r *catalog.Result) bool {
	return len(r.Signatures) == 0 && len(r.Missing) == 0 && len(r.Errors) > 0
}

// mentionsLeakedKey reports whether a target's signature file holds the key's id or fingerprint.
func (c *catalogCheck) mentionsLeakedKey(target catalog.Target) bool {
	_, ml := c.leaked.Halves()
	if ml == nil {
		return false
	}
	data, _, err := text.ReadFile(target.SignaturePath(), maxSignatureFile)
	if err != nil {
		return false // it is listed as unreadable already
	}
	data = bytes.ToLower(data)
	return bytes.Contains(data, []byte(ml.ID())) || bytes.Contains(data, []byte(ml.Fingerprint().String()))
}
