package impact

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/sniff"
	"github.com/keyturn/keyturn/key"
)

// checkArtifacts lists the artifacts and revocation lists that the leaked key has signed.
func (a *assessment) checkArtifacts(ctx context.Context) {
	revoke := a.trustRevokeCommands()
	for _, path := range slices.Concat(a.filesByKind[sniff.Artifact], a.filesByKind[sniff.Revocations]) {
		if ctx.Err() != nil {
			return
		}
		if err := a.checkArtifact(path, revoke); err != nil {
			a.addUnreadable(path, err)
		}
	}
	a.addCommands(revoke) // the stores must drop the key even if it signed nothing here
}

// checkArtifact lists a file once for each half of the leaked key that has signed it.
func (a *assessment) checkArtifact(path string, revoke []string) error {
	data, err := fsx.ReadFile(path, artifact.MaxSize)
	if err != nil {
		return err
	}
	ed, ml := a.leaked.Halves()
	for _, half := range []*key.PublicKey{ed, ml} {
		kind, signatures, err := artifact.SignedBy(data, half)
		if err != nil {
			return err
		}
		if len(signatures) == 0 {
			continue
		}

		name, create := a.replacementFor(half)
		first := signatures[0]
		item := Item{Path: path, Kind: Artifact, OnDisk: true, SignedAt: first.Created, Commands: revoke}
		resign := "" // stays empty where signing again would be wrong, or needless
		switch {
		case kind == artifact.Revocations:
			item.Kind = Revocations
			item.Detail = "verifiers refuse the list once the key is revoked"
			resign = command("trust", "renew", "--key", name, "--revocations", path, "--trust", a.firstStoreWithLeaked())
		case !first.Intact:
			item.Detail = detailChanged
		case !first.ValidUntil.IsZero() && !first.ValidUntil.After(a.query.Now):
			item.Detail = "the key's signature has expired: if it is still needed, review it and sign it anew"
		case a.verifiesWithoutLeaked(data):
			item.StillValid = true
			item.Detail = "the key's signature is optional, and another passes under " + a.trustName()
		default:
			item.Detail = "it fails once the key is revoked"
			resign = resignCommand(path, name, signatures)
		}
		if resign != "" {
			item.Commands = slices.Concat(revoke, create, a.trustAddCommands(name), []string{resign})
		}
		a.addItem(item)
	}
	return nil
}

func (a *assessment) verifiesWithoutLeaked(data []byte) bool {
	if a.memoryUnreadable { // any other key may be revoked there
		return false
	}
	result := artifact.Verify(data, a.storeWithoutLeaked(), artifact.VerifyOptions{Now: a.query.Now})
	return result.Status == artifact.Valid
}

// trustName says in words what artifacts are verified with.
func (a *assessment) trustName() string {
	if a.query.Trust == nil {
		return "your own keys"
	}
	return cmp.Or(a.query.TrustFile, "the trust store")
}

// resignCommand replaces the old signatures by one of the named key, with the same limits.
func resignCommand(path, name string, old []artifact.Outcome) string {
	first := old[0]
	args := []string{"artifact", "sign", text.Operand(path), "--key", name}
	args = append(args, scopeFlags(first.Tenant, first.Environment)...)
	if first.PolicySet != "" {
		args = append(args, "--policy-set", first.PolicySet)
	}
	if !first.ValidFrom.IsZero() {
		args = append(args, "--valid-from", first.ValidFrom.Format(time.RFC3339))
	}
	if !first.ValidUntil.IsZero() {
		args = append(args, "--valid-until", first.ValidUntil.Format(time.RFC3339))
	}
	for _, signature := range old {
		args = append(args, "--drop", signature.KeyID)
	}
	return command(args...)
}
