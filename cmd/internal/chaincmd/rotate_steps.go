package chaincmd

import (
	"cmp"
	"context"
	"encoding/hex"
	"os"

	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/trustcmd"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/aevum"
	"github.com/keyturn/keyturn/trust"
)

// announceRotation is the first step of a planned rotation.
func (a *Group) announceRotation(ctx context.Context, c Chain, f rotateFlags, out *rotateResult) error {
	next, err := a.keyToAnnounce(f.next)
	if err != nil {
		return err
	}
	next.ID = cmp.Or(f.kid, next.ID)
	pins, err := a.ownerPins(ctx, c, f.pins)
	if err != nil {
		return err
	}
	w, _, err := a.attachedWriter(ctx, c, f.key)
	if err != nil {
		return err
	}
	out.Entries, err = w.Announce(ctx, next, f.options(pins))
	if err != nil {
		return err
	}
	out.Open = len(out.Entries) > 0
	a.describeRotation(ctx, c, next.Public, out)
	if !out.Open {
		a.showHandover(out)
		return nil
	}
	if len(out.Entries) == 0 {
		a.Say("%s has already been announced. The old key can no longer append.", out.Key)
	} else {
		a.Say("Announced %s, at sequence %d. The old key can no longer append.", out.Key, out.Sequence)
	}
	a.showRetention(out)
	a.Say("Restart the ledger's writers with the new key. Then run, where that key is: "+
		"keyturn chain rotate %s --key %s --complete", text.ShellPath(c.name), out.Key)
	return nil
}

// keyToAnnounce reads the one public key that source stands for.
func (a *Group) keyToAnnounce(source string) (ledger.Key, error) {
	if a.isKeyDirectory(source) {
		private, err := aevum.ReadKeyDir(source)
		if err != nil {
			return ledger.Key{}, err
		}
		// Aevum labels the key of a directory with its Ed25519 half in hex.
		ed, _ := private.Public().Halves()
		return ledger.Key{ID: hex.EncodeToString(ed.Bytes()), Public: private.Public()}, nil
	}
	offered, err := trustcmd.New(a.App).OfferedKeys(source)
	if err != nil {
		return ledger.Key{}, err
	}
	if len(offered) != 1 {
		return ledger.Key{}, core.Usage("it has %d keys, and a ledger goes to one", len(offered)).At(source, 0).
			WithHint("its holder prints the new key alone with: keyturn keys export NEW")
	}
	next := offered[0]
	if status := next.Standing(core.Now()); status == trust.Revoked || status == trust.Expired {
		return ledger.Key{}, fault.New(fault.Signing, "key-retired", "the new key %s is %s", next.Public.ID(), status).
			WithHint("announce another key")
	}
	return ledger.Key{ID: next.ID, Public: next.Public}, nil
}

// isKeyDirectory reports whether source is a folder, and not also the name of one of the user's keys.
func (a *Group) isKeyDirectory(source string) bool {
	info, err := os.Stat(source)
	if err != nil || !info.IsDir() {
		return false
	}
	_, err = a.LocalKey(nil, source)
	return err != nil
}

// completeRotation is the second step of a planned rotation.
func (a *Group) completeRotation(ctx context.Context, c Chain, f rotateFlags, out *rotateResult) error {
	pins, err := a.ownerPins(ctx, c, f.pins)
	unverified := hasCode(err, "genesis-unknown") // as on a machine that never had the earlier keys
	if err != nil && !unverified {
		return err
	}
	w, next, err := a.attachedWriter(ctx, c, f.key)
	if err != nil {
		return err
	}
	out.Entries, err = w.Complete(ctx, f.options(pins))
	if err != nil {
		return err
	}
	a.describeRotation(ctx, c, next, out)
	a.showHandover(out)
	if unverified {
		a.Warn(fault.New(fault.Verification, "not-verified", "it was not verified, since its genesis key is not one of yours").
			At(c.name, 0).WithHint("verify it across both keys: keyturn chain verify %s --trust FILE", text.ShellPath(c.name)))
	}
	return nil
}
